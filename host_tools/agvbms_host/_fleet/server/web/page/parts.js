// Pieces that the fleet's view and a vehicle's view share.

import { h } from "./dom.js";
import { icon, link } from "./marks.js";
import { ALERTS, known, span, spaced, unbroken } from "./words.js";

export function button(text, action, id, attributes = {}) {
  return h("button", { "data-key": action, "data-action": action, "data-id": id, ...attributes }, text);
}

// One that changes the fleet.
export function command(fleet, text, action, id) {
  return button(text, action, id, { "data-command": true, disabled: !fleet.may_command || fleet.lost });
}

export function heading(title, ...rest) {
  return h("div", { class: "heading" }, h("h2", null, title), rest);
}

export const nothing = (text) => h("p", { class: "nothing" }, text);

// The first few of a list, and a button for the rest.
export function some(items, most, name, choices) {
  const open = choices.opened.has(name);
  const text = open ? "Show fewer" : `Show all ${items.length}`;
  const more = items.length > most && button(text, "open", name, { class: "more" });
  return [open ? items : items.slice(0, most), more];
}

export function vehicleLink(fleet, id) {
  return fleet.byId.has(id) ? link(fleet.byId.get(id)) : h("bdi", null, id);
}

// Why a mission went to no other vehicle.
export function passedOver(fleet, others) {
  const line = (other) => h("li", null, "Not ", vehicleLink(fleet, other.vehicle_id), ": ", unbroken(other.reason.replace(/^./, (it) => it.toLowerCase())));
  return others?.length > 0 && h("details", null, h("summary", null, "Why no other vehicle"), h("ul", null, others.map(line)));
}

export function table(head, rows) {
  const cells = head.map((name) => h("th", { scope: "col" }, name));
  const body = rows.map((row) => h("tr", null, row.map((cell) => h("td", null, cell))));
  return h("table", { class: "figures" }, h("thead", null, h("tr", null, cells)), h("tbody", null, body));
}

export function item(key, mark, title, text, buttons, classes = "") {
  return h(
    "li",
    { "data-key": key, class: `item ${classes}` },
    mark,
    h("div", null, h("p", { class: "title" }, title), text),
    buttons && h("div", { class: "buttons" }, buttons),
  );
}

export function alertItem(fleet, alert, named = true) {
  const cleared = known(alert.cleared_s);
  const seen = known(alert.acknowledged_s);
  const by = alert.acknowledged_by && ` by ${alert.acknowledged_by}`;
  const standing = cleared
    ? `Cleared after ${span(alert.cleared_s - alert.raised_s)}.`
    : `Clears when ${alert.clears_when}.`;
  const hasMoved = alert.present_message && alert.present_message !== alert.message;
  return item(
    alert.id,
    icon(alert.severity),
    [
      named && [vehicleLink(fleet, alert.vehicle_id), " · "],
      ALERTS[alert.kind] ?? spaced(alert.kind),
      " ",
      h("span", { class: "when" }, `${span(fleet.time_s - alert.raised_s)} ago`),
    ],
    [
      h("p", null, unbroken(alert.present_message || alert.message), " ", h("span", { class: "quiet" }, unbroken(standing))),
      hasMoved && h("p", { class: "quiet raised" }, "When raised: ", unbroken(alert.message.split(/(?<=\.) /)[0])),
    ],
    seen
      ? h("span", { class: "quiet" }, `Seen${by}`)
      : !cleared && command(fleet, "Acknowledge", "acknowledge", alert.id),
    `alert ${seen || cleared ? "settled" : alert.severity}`,
  );
}
