// A line over time, with an optional band and limit. Gaps and unknowns break the line.

import { h } from "./dom.js";
import { known, moment } from "./words.js";

const [LEFT, RIGHT, TOP, BOTTOM] = [44, 20, 8, 22];
const TIME_STEPS_S = [60, 300, 600, 1800, 3600, 10800, 21600, 43200, 86400, 172800, 604800, 2592000, 7776000];

export function ticks(low, high, count) {
  const rough = (high - low) / Math.max(count, 1);
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= 0.999 * rough);
  return multiples(low, high, step).map((value) => Number(value.toPrecision(10)));
}

function multiples(low, high, step) {
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.min(Math.floor(high / step + 1e-9) - first + 1, 50);
  return Array.from({ length }, (_, index) => (first + index) * step);
}

export function chart({ title, width, height = 130, from_s, to_s, times, values, lows, highs, scale = 1, range, limit, gap_s, dots }) {
  const all = [...values, ...(lows ?? []), ...(highs ?? [])].filter(known);
  if (!all.length) return null;
  const [least, most] = [Math.min(...all, limit?.value ?? Infinity), Math.max(...all, limit?.value ?? -Infinity)];
  const room = Math.max(0.08 * (most - least), 0.01 * Math.abs(most), 1e-3);
  const [low, high] = range ?? [least - room, most + room];
  const x = (time_s) => (LEFT + ((time_s - from_s) / (to_s - from_s)) * (width - LEFT - RIGHT)).toFixed(1);
  const y = (value) => Number((TOP + ((high - value) / (high - low)) * (height - TOP - BOTTOM)).toFixed(1));
  const trace = (run, column) => run.map((index) => `${x(times[index])} ${y(column[index])}`).join("L");
  const across = (value) => `M${LEFT} ${y(value)}H${width - RIGHT}`;
  const line = runs(times, gap_s, values).map((run) => `M${trace(run, values)}h.1`);
  const band = lows && runs(times, gap_s, lows, highs).map((run) => `M${trace(run, highs)}L${trace(run.reverse(), lows)}z`);
  return h(
    "figure",
    { "data-key": title },
    h("figcaption", null, title),
    h(
      "svg",
      { class: "chart", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title },
      ticks(low * scale, high * scale, height / 32).map((value) => [
        h("path", { class: "rule", d: across(value / scale) }),
        h("text", { class: "tick", x: LEFT - 6, y: y(value / scale) + 4, "text-anchor": "end" }, value),
      ]),
      timeTicks(from_s, to_s, width / 90).map(([time_s, text]) =>
        h("text", { class: "tick", x: x(time_s), y: height - 5, "text-anchor": "middle" }, text)),
      band && h("path", { class: "band", d: band.join("") }),
      dots && times.length === 1 && h("path", { class: "line whisker", d: `M${x(times[0])} ${y(lows[0])}V${y(highs[0])}` }),
      limit && [
        h("path", { class: "limit", d: across(limit.value) }),
        h("text", { class: "tick", x: LEFT + 4, y: y(limit.value) - 4 }, limit.name),
      ],
      h("path", { class: "line", d: line.join("") }),
      dots && times.map((time_s, index) => known(values[index]) && h("circle", { class: "dot", cx: x(time_s), cy: y(values[index]), r: 3 })),
    ),
  );
}

function runs(times, gap_s, ...columns) {
  const found = [];
  let last = -2;
  times.forEach((time_s, index) => {
    if (!columns.every((column) => known(column[index]))) return;
    if (last !== index - 1 || time_s - times[last] > gap_s) found.push([]);
    found.at(-1).push(index);
    last = index;
  });
  return found;
}

function timeTicks(from_s, to_s, count) {
  const step_s = TIME_STEPS_S.find((each) => (to_s - from_s) / each <= count) ?? TIME_STEPS_S.at(-1);
  const zone_s = 60 * new Date(1000 * to_s).getTimezoneOffset();
  return multiples(from_s - zone_s, to_s - zone_s, step_s).map((local_s) => {
    const midnight = local_s % 86400 === 0;
    return [local_s + zone_s, moment(local_s + zone_s + (step_s >= 86400 ? 7200 : 0), { date: midnight, clock: !midnight })];
  });
}
