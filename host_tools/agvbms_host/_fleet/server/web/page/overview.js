// The header, the summary, what needs attention, and the list of vehicles.

import { token } from "./api.js";
import { h } from "./dom.js";
import { chargeBar, icon, link } from "./marks.js";
import { alertItem, button, command, heading, item, nothing, some } from "./parts.js";
import { chosen, FILTERS, hottest } from "./standing.js";
import {
  ALERTS, capital, figure, known, missionName, moment, percent, plural, span, spaced, STATES, unbroken,
} from "./words.js";

const SHOWN_STEPS = 4;

export function header(fleet) {
  const title = h("h1", null, h("a", { href: "#" }, "Fleet"));
  if (!fleet) return [title, button("Sign in", "signIn")];
  const live = fleet.lost ? "Not live" : `Live, ${moment(fleet.time_s)}`;
  return [
    title,
    h("span", { class: "live" }, icon(fleet.lost ? "stale" : "working", ""), live),
    h("span", { class: `mode ${fleet.control ? "on" : "off"}` }, fleet.control ? "Control is on" : "Advice only"),
    fleet.may_command
      ? command(fleet, `Turn control ${fleet.control ? "off" : "on"}`, "control")
      : button("Sign in to act", "signIn"),
    token() && button("Sign out", "signOut"),
  ];
}

export function banners(fleet, lostFor_s, notice) {
  const banner = (key, ...text) => h("p", { class: "banner", "data-key": key }, icon("critical", ""), h("span", null, text));
  const problems = Object.entries(fleet?.problems ?? {}).filter(([name]) => name !== "simulator");
  const lost = fleet ? `All that is shown is ${span(lostFor_s)} old.` : "Trying again.";
  return [
    lostFor_s > 0 && banner("lost", h("b", null, "No contact with the server. "), lost),
    notice && h("p", { class: "banner", "data-key": "notice" }, icon("critical", ""),
      h("span", null, h("b", null, notice[0]), notice[1]), button("Dismiss", "clearNotice")),
    fleet?.problems.simulator && h("p", { class: "banner calm" }, fleet.problems.simulator),
    problems.slice(0, 2).map(([name, text]) => banner(name, h("b", null, `${capital(name)}: `), text)),
    problems.length > 2 && banner("more", `Also out of order: ${problems.slice(2).map(([name]) => name).join(", ")}`),
  ];
}

export function summary(fleet, choices) {
  return Object.entries(FILTERS).map(([name, [label, test]]) => {
    const count = fleet.vehicles.filter(test).length;
    const mark = name === "troubled" ? count > 0 && icon("warning", "") : name in STATES && icon(name, "");
    const content = [h("b", null, count), h("span", null, mark, label)];
    return button(content, "filter", name, { class: "tile", "aria-pressed": String(choices.filter === name) });
  });
}

export function attention(fleet, choices) {
  const impossible = new Map(
    fleet.advice.filter((advice) => advice.cause === "impossible").map((advice) => [advice.mission_id, advice]),
  );
  const missions = fleet.missions.flatMap((mission) => {
    const held = mission.state === "held";
    if (!held && !impossible.has(mission.id)) return [];
    const title = [h("bdi", null, missionName(mission)), held ? " · Mission held" : " · No vehicle can do it"];
    const buttons = [
      held && [command(fleet, "Release", "release", mission.id), command(fleet, "It was done", "finish", mission.id)],
      command(fleet, "Cancel", "cancel", mission.id),
    ];
    const reason = h("p", null, held ? mission.reason : unbroken(impossible.get(mission.id).reason));
    return item(`mission ${mission.id}`, icon("warning"), title, reason, buttons, "warning");
  });
  const fresh = (alert) => !known(alert.acknowledged_s);
  const urgent = (alert) => fresh(alert) && alert.severity === "critical";
  const alerts = (test) => fleet.alerts.filter(test).map((alert) => alertItem(fleet, alert));
  const items = [
    ...alerts(urgent),
    ...missions,
    ...alerts((alert) => fresh(alert) && !urgent(alert)),
    ...alerts((alert) => !fresh(alert)),
  ];
  const [shown, more] = some(items, 4, "attention", choices);
  const unseen = fleet.alerts.filter(fresh).length;
  const count = fleet.alerts.length > 0 && `${plural(fleet.alerts.length, "alert")}, ${unseen} new`;
  return [
    heading("Needs attention", h("span", { class: "quiet count" }, count), unseen > 1 && command(fleet, "Acknowledge all", "acknowledgeAll")),
    more && kinds(fleet.alerts),
    items.length ? h("ul", null, shown) : nothing("No alert is open."),
    more,
  ];
}

// A flood of one kind must not hide that there is another.
function kinds(alerts) {
  return h("p", { class: "kinds" }, Object.entries(ALERTS).map(([kind, name]) => {
    const alike = alerts.filter((alert) => alert.kind === kind);
    return alike.length > 0 && h("span", null, icon(alike[0].severity), h("b", null, alike.length), ` ${name}`);
  }));
}

export function dropped(fleet) {
  return fleet.dropped_messages > 0 &&
    h("p", { class: "footnote" }, `${plural(fleet.dropped_messages, "message")} dropped. The last: ${fleet.last_drop}`);
}

export function vehicles(fleet, choices) {
  if (!fleet.vehicles.length) return nothing("The simulated vehicles are on their way.");
  const [shown, more] = some(chosen(fleet, choices), 20, "vehicles", choices);
  const sorter = (name, order) =>
    button(name, "order", order, { class: "sorter", title: "Worst first", "aria-pressed": String(choices.order === order) });
  const columns = [
    sorter("Vehicle", "attention"), sorter("Charge", "charge"), "Charge after each mission",
    sorter("Temp.", "temperature"), sorter("Health", "health"),
  ];
  return [
    h(
      "table",
      { class: "vehicles" },
      h("thead", null, h("tr", null, columns.map((name) => h("th", { scope: "col" }, name)))),
      h("tbody", null, shown.map((vehicle) => row(fleet, vehicle))),
    ),
    !shown.length && nothing("No vehicle matches."),
    more,
    h("p", { class: "footnote" }, `A bar is solid as far as the charge is sure, and pale where it is in doubt. The tick is the reserve of ${percent(fleet.reserve_soc)}.`,
      shown.some((vehicle) => vehicle.soh_outdated) && " A health with a question mark is out of date."),
    dropped(fleet),
  ];
}

export function standing(fleet, vehicle) {
  const age = known(vehicle.time_s) ? `Stale: ${span(fleet.time_s - vehicle.time_s)} old` : "Never heard";
  const target = known(vehicle.charge_to_soc) ? `, to ${percent(vehicle.charge_to_soc)}` : "";
  const behind = vehicle.stale && vehicle.received_s - vehicle.time_s > fleet.time_s - vehicle.received_s;
  return [
    vehicle.stale ? age : STATES[vehicle.state] + target,
    vehicle.stale && known(vehicle.time_s) && (behind ? "sends a backlog, or its clock is slow" : "not heard from"),
    !vehicle.in_service && (vehicle.parked ? "out of service" : "watched only"),
  ].filter(Boolean).join(" · ");
}

export function troubles(vehicle) {
  const hot = vehicle.alerts.some((alert) => alert.kind === "temperature");
  return [
    ...vehicle.alerts.filter((alert) => alert.kind !== "silence").map((alert) => ALERTS[alert.kind] ?? alert.kind),
    vehicle.low && "May be below the reserve",
    ...vehicle.notices.filter((name) => name !== "high_temperature" || !hot).map((name) => capital(spaced(name))),
  ].filter(Boolean).join(" · ");
}

function row(fleet, vehicle) {
  const notes = troubles(vehicle);
  return h(
    "tr",
    { "data-key": vehicle.id, "data-action": "visit", "data-id": vehicle.id, class: vehicle.stale && "old" },
    h("th", { scope: "row" }, h(
      "div",
      { class: "who" },
      icon(vehicle.mark),
      h("div", null, link(vehicle), h("p", { class: "state" }, standing(fleet, vehicle)), notes && h("p", { class: "notes" }, notes)),
    )),
    h("td", null, h("div", { class: "charge" }, h("b", null, percent(vehicle.soc)), chargeBar(vehicle, fleet.reserve_soc))),
    h("td", null, queue(vehicle.queue)),
    h("td", null, figure(hottest(vehicle), "°C", 0)),
    h("td", { class: vehicle.soh_outdated && "outdated", title: vehicle.soh_note || null }, percent(vehicle.soh), vehicle.soh_outdated && "?"),
  );
}

function queue(steps) {
  // A long queue shows its start, and its end, which is the figure that matters.
  const cut = steps.length > SHOWN_STEPS;
  const chip = (step) => h(
    "li",
    { "data-key": step.mission_id, class: `${step.running ? "running" : ""} ${step.affordable === false ? "short" : ""}` },
    step.affordable === false && icon("critical", "Below the reserve"),
    h("bdi", { title: step.name }, step.name),
    h("b", null, percent(step.soc_after)),
  );
  return h(
    "ol",
    { class: "queue" },
    steps.slice(0, cut ? SHOWN_STEPS - 2 : SHOWN_STEPS).map(chip),
    cut && [h("li", { class: "gap" }, `${steps.length - SHOWN_STEPS + 1} more`), chip(steps.at(-1))],
  );
}
