// What each button does. A command goes through `send`, one at a time.

import { ask, download, isLockedOut, Refusal, setToken } from "./api.js";
import { show } from "./dom.js";

const MOST_IN_A_REQUEST = 1000;
const DOUBLE_MS = 600;
const DOUBLE_PIXELS = 12;
const HINT = "The read token shows the fleet. The command token also lets you act on it.";

const element = (id) => document.getElementById(id);
const part = encodeURIComponent;

export function signIn(hint = HINT) {
  show(element("token-hint"), hint);
  element("token-hint").classList.toggle("wrong", hint !== HINT);
  if (!element("sign-in").open) element("sign-in").showModal();
}

// `page` has the fleet, the operator's choices and the notice, and can `draw` and `refresh` itself.
export function listen(page) {
  const { choices } = page;
  let agreed = null;
  let renamed = null;
  let queue = Promise.resolve();
  let lastPress = { timeStamp: -Infinity };
  let lastKey = null;

  function send(method, path, body) {
    queue = queue.then(async () => {
      try {
        await ask(method, path, body);
        page.notice = null;
      } catch (error) {
        // Only a refusal says that nothing happened. Any other answer may have been lost afterwards.
        page.notice = error instanceof Refusal && error.status < 500
          ? ["That was not done: ", error.message]
          : ["Outcome unknown: ", "the server did not confirm that, so it may or may not have been done. Look before you repeat it."];
      }
      page.refresh();
    });
  }

  function confirmFirst(question, consequence, verb, ...request) {
    show(element("question"), question);
    show(element("consequence"), consequence);
    show(element("agree"), verb);
    agreed = request;
    element("confirm").showModal();
  }

  const dismiss = () => document.querySelector("dialog[open]")?.close();
  const actions = {
    visit: (id) => (location.hash = part(id)),
    filter(name) {
      choices.filter = choices.filter === name ? "all" : name;
      // On a tablet the list is below the map, where the tap would seem to do nothing.
      if (element("list").getBoundingClientRect().top > innerHeight - 100) element("list").scrollIntoView();
    },
    open: (name) => choices.opened.delete(name) || choices.opened.add(name),
    order: (name) => (choices.order = name),
    map: (name) => (choices.map = name),
    period(seconds) {
      choices.period_s = Number(seconds);
      page.refresh();
    },
    signIn: () => signIn(),
    signOut() {
      setToken(null);
      location.reload();
    },
    clearNotice: () => (page.notice = null),
    dismiss,
    agree() {
      dismiss();
      send(...agreed);
    },
    log(id, { pack }) {
      download(`vehicles/${part(id)}/log.csv${pack ? `?pack=${pack}` : ""}`, `${id}${pack ? `-pack-${pack}` : ""}.csv`).catch((error) => {
        page.notice = ["The log was not downloaded: ", error instanceof Refusal ? error.message : "the server did not answer."];
      });
    },
    rename(id) {
      renamed = id;
      element("name").value = page.fleet.byId.get(id).name;
      element("rename").showModal();
      element("name").select();
    },
    acknowledge: (id) => send("POST", `alerts/${part(id)}/acknowledge`, {}),
    acknowledgeAll() {
      // By name, so that one raised while the question is up stays new.
      const ids = page.fleet.alerts.filter((alert) => alert.acknowledged_s === null).map((alert) => alert.id).slice(0, MOST_IN_A_REQUEST);
      confirmFirst(`Acknowledge ${ids.length} alerts?`, "Each stays open until its own rule clears it.",
        "Acknowledge them", "POST", "alerts/acknowledge", { ids });
    },
    service: (id) => send("PATCH", `vehicles/${part(id)}`, { in_service: !page.fleet.byId.get(id).in_service }),
    control: () => page.fleet.control
      ? send("PUT", "control", { enabled: false })
      : confirmFirst("Turn control on?", "Dispatch will assign and move missions, and send vehicles to charge, without asking.",
        "Turn control on", "PUT", "control", { enabled: true }),
    release: (id) => confirmFirst("Release this mission?", "If the robot has it after all, it will be driven twice.",
      "Release", "POST", `missions/${part(id)}/release`),
    finish: (id) => confirmFirst("Mark this mission as done?", "It will not be dispatched again.",
      "Mark as done", "POST", `missions/${part(id)}/finish`, { outcome: "done" }),
    fail: (id) => confirmFirst("Give this mission up?", "Do this only if the vehicle is no longer driving it. It will not be dispatched again.",
      "Give it up", "POST", `missions/${part(id)}/finish`, { outcome: "failed" }),
    cancel: (id) => confirmFirst("Cancel this mission?", "It will not be dispatched again.",
      "Cancel the mission", "POST", `missions/${part(id)}/cancel`),
    newPack: (id) => confirmFirst("Was its pack replaced?", "Health and remaining life will count from now. The old pack's log is kept.",
      "It was replaced", "POST", `vehicles/${part(id)}/new-pack`),
    forget: (id) => confirmFirst("Forget this vehicle?", "Its long-term history and its health are deleted.",
      "Forget", "DELETE", `vehicles/${part(id)}`),
  };

  document.addEventListener("keydown", (event) => (lastKey = event));
  document.addEventListener("click", (event) => {
    // The second half of a double click lands on whatever the first has put in its place.
    const press = event.detail === 0 && lastKey?.target === event.target ? lastKey : event;
    const isNear = Math.hypot(press.clientX - lastPress.clientX, press.clientY - lastPress.clientY) < DOUBLE_PIXELS;
    const isSame = press === event ? isNear : press.target === lastPress.target;
    const isRepeat = event.detail > 1 || press.repeat || (isSame && press.timeStamp - lastPress.timeStamp < DOUBLE_MS);
    [lastPress, lastKey] = [press, null];
    const { dataset } = event.target.closest("a, [data-action]") ?? {};
    if (!dataset?.action || (isRepeat && "command" in dataset)) return;
    actions[dataset.action](dataset.id, dataset);
    page.draw();
  });
  element("search").addEventListener("input", (event) => {
    choices.search = event.target.value;
    page.draw();
  });
  element("name-form").addEventListener("submit", (event) => {
    event.preventDefault();
    dismiss();
    send("PATCH", `vehicles/${part(renamed)}`, { name: element("name").value.trim() });
  });
  element("token-form").addEventListener("submit", async (event) => {
    event.preventDefault();
    const candidate = element("token").value.trim().replace(/[^!-~]/g, "?");
    element("token").value = "";
    try {
      // It is tried first, so that a slip does not cost the token that works.
      const { may_command } = await ask("GET", "fleet", undefined, candidate);
      if (page.fleet && !may_command) return signIn("That token can only read. Enter the command token.");
    } catch (error) {
      return signIn(isLockedOut(error) ? "That token does not open this page. Try again." : "The server did not answer. Try again.");
    }
    setToken(candidate);
    dismiss();
    page.refresh();
  });
}
