// Each state has a shape as well as a colour, the same in the list and on the map.

import { h } from "./dom.js";
import { known, percent, STATES } from "./words.js";

const RING = "M0-6a6 6 0 1 0 .01 0z";
const BANG = "M-1.1-4h2.2l-.4 5h-1.4zM-1.1 2.2h2.2v2.2h-2.2z";
const BOLT = "M2.5-9-6 1.5h5L-2.5 9 6-1.5H1z";
const SHAPES = {
  critical: "M-3.7-9h7.4L9-3.7v7.4L3.7 9h-7.4L-9 3.7v-7.4z",
  warning: "M0-10 9.5 7h-19z",
  stale: "M-6-6 6 6M6-6-6 6",
  stopped: "M-6-6h4.5v12H-6zM1.5-6H6v12H1.5z",
  working: RING,
  charging: BOLT,
  to_charger: BOLT,
  idle: RING,
  parked: "M-6-6h12v12H-6z",
};

export function shape(state) {
  const bang = ["critical", "warning"].includes(state) && h("path", { class: "bang", d: BANG });
  return [h("path", { class: `shape ${state}`, d: SHAPES[state] }), bang];
}

export function icon(state, label = STATES[state]) {
  const named = label ? { role: "img", "aria-label": label } : { "aria-hidden": "true" };
  return h("svg", { class: "icon", viewBox: "-11 -11 22 22", ...named }, shape(state));
}

export function link(vehicle) {
  return h("a", { href: `#${encodeURIComponent(vehicle.id)}` }, h("bdi", null, vehicle.name));
}

// Solid up to the low end of the interval, pale across it, and a tick at the reserve.
export function chargeBar(vehicle, reserve) {
  const { soc } = vehicle;
  const low = vehicle.soc_low ?? soc;
  const high = vehicle.soc_high ?? soc;
  const part = (kind, to) => h("rect", { class: kind, y: 2, width: 100 * to, height: 10 });
  return h(
    "svg",
    { class: "bar", viewBox: "0 0 100 14", preserveAspectRatio: "none", role: "img",
      "aria-label": known(soc) ? `From ${percent(low)} to ${percent(high)}` : "Unknown" },
    part("track", 1),
    known(soc) && [part("doubt", high), part("sure", low)],
    h("rect", { class: "reserve", x: 100 * reserve - 0.6, width: 1.2, height: 14 }),
  );
}
