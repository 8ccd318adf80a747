// Polls the server and draws the page.

import { listen, signIn } from "./actions.js";
import { ask, isLockedOut, setToken, token } from "./api.js";
import { dispatch } from "./dispatch.js";
import { focus, keepingFocus, show } from "./dom.js";
import { map } from "./map.js";
import { attention, banners, header, summary, vehicles } from "./overview.js";
import { rank } from "./standing.js";
import { vehicleView } from "./vehicle.js";
import { welcome } from "./welcome.js";

const POLL_MS = 1000;
const DETAILS_MS = 5000;
const LOST_MS = 4000;
const CARD_PADDING = 34;

const element = (id) => document.getElementById(id);
const part = encodeURIComponent;
const choices = { filter: "all", search: "", order: "attention", map: null, period_s: 3600, opened: new Set() };
const page = { fleet: null, choices, notice: null, draw, refresh: () => refresh().then(refreshDetails) };
let heard_ms = Date.now(); // a sleeping tablet's performance.now() may stand still
let asked = 0;
let answered = 0;
let details = {};
let isLocked = false;
let shown = ""; // the vehicle on show
let listScroll = 0;

function visited() {
  try {
    return decodeURIComponent(location.hash.slice(1));
  } catch {
    return location.hash.slice(1);
  }
}

function draw() {
  const [left, id] = [shown, page.fleet ? visited() : ""];
  shown = id;
  if (id === left) return keepingFocus(() => drawView(id));
  if (!left) listScroll = scrollY;
  drawView(id);
  scrollTo(0, id ? 0 : listScroll);
  const row = [...document.querySelectorAll(".vehicles tbody tr")].find((each) => each.dataset.id === left);
  focus(id ? element("vehicle") : (row?.querySelector("a") ?? element("list")));
}

function drawView(id) {
  const { fleet } = page;
  const quiet_ms = Date.now() - heard_ms;
  const lost = quiet_ms > LOST_MS;
  document.body.classList.toggle("lost", lost);
  show(element("banners"), banners(fleet, lost ? quiet_ms / 1000 : 0, page.notice));
  element("fleet").hidden = !fleet || id !== "";
  element("vehicle").hidden = !fleet || id === "";
  if (!fleet) return isLocked && show(element("header"), header(null));
  fleet.lost = lost;
  const unseen = fleet.alerts.filter((alert) => alert.acknowledged_s === null).length;
  document.title = `${lost ? "(not live) " : unseen ? `(${unseen}) ` : ""}Fleet · agvbms`;
  show(element("header"), header(fleet));
  const width = (card) => Math.max((element(card)?.clientWidth || 600) - CARD_PADDING, 200);
  if (id) {
    show(element("vehicle"), vehicleView(fleet, id, details.id === id ? details : {}, choices, width("history")));
    return;
  }
  const isEmpty = !fleet.vehicles.length && !fleet.problems.simulator;
  element("fleet").classList.toggle("empty", isEmpty);
  show(element("summary"), summary(fleet, choices));
  show(element("attention"), attention(fleet, choices));
  show(element("vehicles"), isEmpty ? welcome(fleet) : vehicles(fleet, choices));
  show(element("map"), map(fleet, choices, width("map")));
  show(element("dispatch"), dispatch(fleet, choices));
}

async function refresh() {
  const [turn, bearer] = [++asked, token()];
  try {
    const answer = await ask("GET", "fleet");
    if (turn < answered) return; // overtaken by a later answer
    [page.fleet, heard_ms, answered, isLocked] = [rank(answer), Date.now(), turn, false];
  } catch (error) {
    if (isLockedOut(error) && bearer === token()) {
      if (!isLocked) signIn(bearer ? "Your token no longer opens this page. Enter another." : undefined);
      setToken(null);
      [page.fleet, heard_ms, isLocked] = [null, Date.now(), true];
    }
  }
  draw();
}

async function refreshDetails() {
  const [id, period_s] = [visited(), choices.period_s];
  if (!page.fleet?.byId.has(id)) return;
  details.asked_ms = Date.now();
  try {
    const [history, health, packs, alerts, missions, open] = await Promise.all([
      `vehicles/${part(id)}/history?from_s=${page.fleet.time_s - period_s}&points=480`,
      `vehicles/${part(id)}/health`,
      `vehicles/${part(id)}/packs`,
      `alerts?vehicle_id=${part(id)}&limit=30`,
      `missions?vehicle_id=${part(id)}&limit=60`,
      `missions?vehicle_id=${part(id)}&state=open&limit=500`,
    ].map((path) => ask("GET", path)));
    if (id !== visited() || period_s !== choices.period_s) return;
    details = { id, history, health, packs, alerts, missions, open, asked_ms: details.asked_ms };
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

history.scrollRestoration = "manual";
listen(page);
addEventListener("hashchange", () => {
  draw();
  refreshDetails();
});
addEventListener("resize", draw);
// A request that hangs must not keep the page looking live.
setInterval(() => Date.now() - heard_ms > LOST_MS && draw(), POLL_MS);
poll();
