// Polls the server, draws the page, and carries out what the operator asks.

import { ask, hasToken, Refusal, setToken } from "./api.js";
import { dispatch } from "./dispatch.js";
import { show } from "./dom.js";
import { map } from "./map.js";
import { attention, banners, header, summary, vehicles } from "./overview.js";
import { rank } from "./standing.js";
import { vehicleView } from "./vehicle.js";

const POLL_MS = 1000;
const DETAILS_MS = 5000;
const LOST_MS = 4000;
const REFUSAL_MS = 10000;
const MOST_IN_A_REQUEST = 1000;
const CARD_PADDING = 34;

const element = (id) => document.getElementById(id);
const part = encodeURIComponent;
const choices = { filter: "all", search: "", order: "attention", map: null, period_s: 3600, opened: new Set() };
let fleet = null;
let heard_ms = Date.now(); // a sleeping tablet's performance.now() may stand still
let asked = 0;
let answered = 0;
let details = {};
let refusal = { text: "", until_ms: 0 };
let agreed = null;

function visited() {
  try {
    return decodeURIComponent(location.hash.slice(1));
  } catch {
    return location.hash.slice(1);
  }
}

function draw() {
  const quiet_ms = Date.now() - heard_ms;
  const lost = quiet_ms > LOST_MS && (fleet !== null || !element("sign-in").open);
  const id = visited();
  document.body.classList.toggle("lost", lost);
  show(element("banners"), banners(fleet, lost ? quiet_ms / 1000 : 0, Date.now() < refusal.until_ms && refusal.text));
  element("fleet").hidden = !fleet || id !== "";
  element("vehicle").hidden = !fleet || id === "";
  if (!fleet) return;
  fleet.lost = lost;
  const unseen = fleet.alerts.filter((alert) => alert.acknowledged_s === null).length;
  document.title = `${lost ? "(not live) " : unseen ? `(${unseen}) ` : ""}Fleet · agvbms`;
  show(element("header"), header(fleet));
  const width = (card) => Math.max((element(card)?.clientWidth || 600) - CARD_PADDING, 200);
  if (id) {
    show(element("vehicle"), vehicleView(fleet, id, details.id === id ? details : {}, choices, width("history")));
    return;
  }
  show(element("summary"), summary(fleet, choices));
  show(element("attention"), attention(fleet, choices));
  show(element("vehicles"), vehicles(fleet, choices));
  show(element("map"), map(fleet, choices, width("map")));
  show(element("dispatch"), dispatch(fleet, choices));
}

async function refresh() {
  const turn = ++asked;
  try {
    const answer = await ask("GET", "fleet");
    if (turn < answered) return; // overtaken by a later answer
    [fleet, heard_ms, answered] = [rank(answer), Date.now(), turn];
  } catch (error) {
    const refused = error instanceof Refusal && [401, 403].includes(error.status);
    if (refused && turn > answered) signIn(hasToken());
  }
  draw();
}

async function refreshDetails() {
  const [id, period_s] = [visited(), choices.period_s];
  if (!fleet?.byId.has(id)) return;
  details.asked_ms = Date.now();
  try {
    const [history, health, alerts, missions] = await Promise.all([
      `vehicles/${part(id)}/history?from_s=${fleet.time_s - period_s}&points=480`,
      `vehicles/${part(id)}/health`,
      `alerts?vehicle_id=${part(id)}&limit=30`,
      `missions?vehicle_id=${part(id)}&limit=60`,
    ].map((path) => ask("GET", path)));
    if (id !== visited() || period_s !== choices.period_s) return;
    details = { id, history, health, alerts, missions, asked_ms: details.asked_ms };
    draw();
  } catch {
    // The banners say what is wrong, and the next poll tries again.
  }
}

async function poll() {
  try {
    await refresh();
    if (!(Date.now() - details.asked_ms < DETAILS_MS)) refreshDetails();
  } finally {
    setTimeout(poll, POLL_MS);
  }
}

async function send(method, path, body) {
  try {
    await ask(method, path, body);
    refusal.until_ms = 0;
  } catch (error) {
    const text = error instanceof Refusal ? error.message : "the server did not answer.";
    refusal = { text, until_ms: Date.now() + REFUSAL_MS };
  }
  await refresh();
}

function confirmFirst(question, consequence, verb, ...request) {
  show(element("question"), question);
  show(element("consequence"), consequence);
  show(element("agree"), verb);
  agreed = request;
  element("confirm").showModal();
}

function signIn(refused) {
  if (element("sign-in").open) return;
  if (refused) show(element("token-hint"), "That token does not open this page. Enter the read or command token.");
  element("sign-in").showModal();
}

const ACTIONS = {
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
    refreshDetails();
  },
  signIn: () => signIn(false),
  dismiss: () => element("confirm").close(),
  agree() {
    element("confirm").close();
    send(...agreed);
  },
  acknowledge: (id) => send("POST", `alerts/${part(id)}/acknowledge`, {}),
  acknowledgeAll() {
    // By name, so that one raised while the question is up stays new.
    const ids = fleet.alerts.filter((alert) => alert.acknowledged_s === null).map((alert) => alert.id).slice(0, MOST_IN_A_REQUEST);
    confirmFirst(`Acknowledge ${ids.length} alerts?`, "Each stays open until its own rule clears it.",
      "Acknowledge them", "POST", "alerts/acknowledge", { ids });
  },
  service: (id) => send("PATCH", `vehicles/${part(id)}`, { in_service: !fleet.byId.get(id).in_service }),
  control: () => fleet.control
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
  newPack: (id) => confirmFirst("Was its pack replaced?", "Health and remaining life will count from now.",
    "It was replaced", "POST", `vehicles/${part(id)}/new-pack`),
  forget: (id) => confirmFirst("Forget this vehicle?", "Its long-term history and its health are deleted.",
    "Forget", "DELETE", `vehicles/${part(id)}`),
};

document.addEventListener("click", (event) => {
  const target = event.target.closest("a, [data-action]");
  if (!target?.dataset.action) return;
  ACTIONS[target.dataset.action](target.dataset.id);
  draw();
});
element("search").addEventListener("input", (event) => {
  choices.search = event.target.value;
  draw();
});
element("token-form").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(element("token").value);
  element("token").value = "";
  element("sign-in").close();
  answered = ++asked;
  refresh();
});
addEventListener("hashchange", () => {
  scrollTo(0, 0);
  draw();
  refreshDetails();
});
addEventListener("resize", draw);
// A request that hangs must not keep the page looking live.
setInterval(() => Date.now() - heard_ms > LOST_MS && draw(), POLL_MS);
poll();
