// Where the vehicles are, to scale, on one map at a time.

import { ticks } from "./chart.js";
import { h } from "./dom.js";
import { icon, shape } from "./marks.js";
import { button, heading, nothing } from "./parts.js";
import { chosen } from "./standing.js";
import { known, percent, STATES } from "./words.js";

const MARGIN = 26;
const LEGEND = ["critical", "warning", "stale", "stopped", "working", "charging", "idle", "parked"];
// Each map's extent only grows, so that the floor does not swim as vehicles move.
const extents = new Map();

export function map(fleet, choices, width) {
  const located = fleet.vehicles.filter((vehicle) => known(vehicle.x_m) && known(vehicle.y_m));
  if (!located.length) return [heading("Map"), nothing("No vehicle reports its position.")];
  const names = [...new Set(located.map((vehicle) => vehicle.map_id))].sort();
  const name = names.includes(choices.map) ? choices.map : names[0];
  const here = located.filter((vehicle) => vehicle.map_id === name);
  const tabs = names.length > 1 && names.map((each) =>
    button(h("bdi", null, each || "Unnamed"), "map", each, { "aria-pressed": String(each === name) }));
  const picked = new Set(chosen(fleet, choices));
  const unplaced = fleet.vehicles.length - located.length;
  return [
    heading("Map", h("div", { class: "buttons" }, tabs)),
    floor(here.filter((vehicle) => picked.has(vehicle)), extent(name, here), width),
    h(
      "p",
      { class: "legend" },
      LEGEND.map((state) => h("span", null, icon(state, ""), STATES[state])),
      unplaced > 0 && h("span", null, `${unplaced} without a position`),
    ),
  ];
}

function extent(name, vehicles) {
  const box = extents.get(name) ?? { left: Infinity, right: -Infinity, bottom: Infinity, top: -Infinity };
  for (const { x_m, y_m } of vehicles) {
    box.left = Math.min(box.left, 10 * Math.floor(x_m / 10));
    box.right = Math.max(box.right, 10 * Math.ceil(x_m / 10), box.left + 10);
    box.bottom = Math.min(box.bottom, 10 * Math.floor(y_m / 10));
    box.top = Math.max(box.top, 10 * Math.ceil(y_m / 10), box.bottom + 10);
  }
  extents.set(name, box);
  return box;
}

function floor(vehicles, box, width) {
  const [wide, deep] = [box.right - box.left, box.top - box.bottom];
  const scale = Math.min((width - 2 * MARGIN - 10) / wide, 340 / deep);
  const height = deep * scale + 2 * MARGIN;
  const x = (metres) => (width + 10 - wide * scale) / 2 + (metres - box.left) * scale;
  const y = (metres) => MARGIN - 6 + (box.top - metres) * scale;
  const size = vehicles.length > 60 ? 0.65 : 1;
  const names = labels(vehicles, x, y, width, y(box.bottom) + 6);
  const marker = (vehicle) => h(
    "g",
    { "data-key": vehicle.id, "data-action": "visit", "data-id": vehicle.id, class: "marker",
      transform: `translate(${x(vehicle.x_m)} ${y(vehicle.y_m)}) scale(${vehicle.troubled ? 1 : size})` },
    h("title", null, `${vehicle.name}: ${percent(vehicle.soc)}, ${STATES[vehicle.state]}`),
    h("circle", { r: 16, class: "reach" }),
    shape(vehicle.mark),
  );
  return h(
    "svg",
    { class: "floor", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "Positions in metres" },
    h("rect", { class: "ground", x: x(box.left), y: y(box.top), width: wide * scale, height: deep * scale }),
    ticks(box.left, box.right, (wide * scale) / 50).map((metres) => [
      h("path", { class: "rule", d: `M${x(metres)} ${y(box.top)}V${y(box.bottom)}` }),
      h("text", { class: "tick", x: x(metres), y: y(box.bottom) + 24, "text-anchor": "middle" }, `${metres} m`),
    ]),
    ticks(box.bottom, box.top, (deep * scale) / 50).map((metres) => [
      h("path", { class: "rule", d: `M${x(box.left)} ${y(metres)}H${x(box.right)}` }),
      h("text", { class: "tick", x: x(box.left) - 12, y: y(metres) + 4, "text-anchor": "end" }, metres),
    ]),
    h("g", { "data-key": "markers" }, [...vehicles].reverse().map(marker)),
    h("g", { "data-key": "names" }, names),
  );
}

// The most urgent get their names first. One with no free side is left out, unless it is urgent.
function labels(vehicles, x, y, width, lowest) {
  const places = vehicles.map((vehicle) => [x(vehicle.x_m), y(vehicle.y_m)]);
  const boxes = places.map(([across, down]) => ({ left: across - 8, right: across + 8, middle: down }));
  const covers = (a, b) => Math.abs(a.middle - b.middle) < 14 && a.left < b.right && b.left < a.right;
  const written = [];
  return vehicles.map((vehicle, index) => {
    if (!vehicle.troubled && vehicles.length > 25) return null;
    const text = vehicle.name.length > 16 ? `${vehicle.name.slice(0, 15)}…` : vehicle.name;
    const [length, [across, down]] = [7 * text.length, places[index]];
    const sides = [[12, 0], [-12 - length, 0], [-length / 2, -16], [-length / 2, 16]]
      .map(([aside, below]) => ({ left: across + aside, right: across + aside + length, middle: down + below }))
      .filter((box) => box.left > 0 && box.right < width && box.middle < lowest && !written.some((other) => covers(box, other)));
    const box = sides.find((side) => !boxes.some((other) => covers(side, other))) ?? (vehicle.mark === "critical" && sides[0]);
    if (!box) return null;
    written.push(box);
    return h("text", { class: "name", x: box.left, y: box.middle + 4 }, text);
  });
}
