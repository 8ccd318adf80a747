// One vehicle: its figures, queue, history, health, alerts and last missions.

import { chart } from "./chart.js";
import { h } from "./dom.js";
import { chargeBar, icon } from "./marks.js";
import { standing, troubles } from "./overview.js";
import { alertItem, button, command, heading, nothing, passedOver, some, table } from "./parts.js";
import { capital, figure, known, missionName, moment, percent, span, spaced, unbroken, UNKNOWN } from "./words.js";

export const PERIODS = { 3600: "Hour", 28800: "8 h", 86400: "Day", 604800: "Week", 2592000: "Month" };
const SOURCES = { gauge: "our gauge", vda5050: "VDA 5050", mir: "MiR" };

export function vehicleView(fleet, id, details, choices, width) {
  const vehicle = fleet.byId.get(id);
  const back = h("a", { href: "#", class: "back" }, "← All vehicles");
  if (!vehicle) return [h("section", { class: "card whole" }, back, nothing("There is no such vehicle."))];
  const card = (key, ...content) => h("section", { class: "card", "data-key": key, id: key }, content);
  const past = (details.alerts ?? []).filter((alert) => known(alert.cleared_s));
  const [alerts, more] = some([...vehicle.alerts, ...past], 4, "past", choices);
  return [
    h("section", { class: `card whole ${vehicle.stale ? "old" : ""}`, "data-key": "now" }, back, present(fleet, vehicle)),
    h(
      "div",
      { class: "column" },
      card("history", history(fleet, details.history, choices, width)),
      card("health", health(fleet, vehicle, details.health, width)),
      card("packs", packs(fleet, vehicle, details.packs ?? [], choices)),
    ),
    h(
      "div",
      { class: "column" },
      card("alerts", heading("Alerts"), alerts.length ? h("ul", null, alerts.map((alert) => alertItem(fleet, alert, false))) : nothing("None."), more),
      card("queue", heading("Queue"), queue(fleet, vehicle, details.open ?? [])),
      card("missions", heading("Last missions"), missions(details.missions ?? [])),
    ),
  ];
}

function facts(pairs) {
  return h("dl", null, pairs.filter(Boolean).map(([name, value]) => h("div", null, h("dt", null, name), h("dd", null, value))));
}

const aside = (name, value, ...form) => known(value) && h("small", null, `${name} ${figure(value, ...form)}`);
const concern = (text) => h("p", { class: "concern" }, icon("warning"), unbroken(text));

function present(fleet, vehicle) {
  const interval = known(vehicle.soc_low) && known(vehicle.soc_high) && `${percent(vehicle.soc_low)} to ${percent(vehicle.soc_high)}`;
  const about = [vehicle.name !== vehicle.id && vehicle.id, `type ${vehicle.vehicle_type}`, ...vehicle.sources.map((name) => SOURCES[name] ?? name)];
  const notes = [troubles(vehicle), ...vehicle.faults.map((name) => capital(spaced(name)))].filter(Boolean).join(" · ");
  return [
    heading(
      [icon(vehicle.mark), h("bdi", null, vehicle.name)],
      h(
        "div",
        { class: "buttons" },
        button("Download log", "log", vehicle.id),
        command(fleet, "Rename", "rename", vehicle.id),
        command(fleet, vehicle.in_service ? "Take out of service" : "Put in service", "service", vehicle.id),
        vehicle.stale && command(fleet, "Forget", "forget", vehicle.id),
      ),
    ),
    h("p", null, h("b", { class: "state" }, standing(fleet, vehicle)), h("span", { class: "quiet" }, ` · ${about.filter(Boolean).join(" · ")}`)),
    notes && h("p", { class: "notes" }, notes),
    facts([
      ["Charge", [percent(vehicle.soc), h("small", null, interval), chargeBar(vehicle, fleet.reserve_soc)]],
      known(vehicle.bms_soc) && ["Its own BMS says", percent(vehicle.bms_soc)],
      ["Time left, at least", span(vehicle.time_to_empty_low_s)],
      ["Current", figure(vehicle.current_a, "A")],
      ["Voltage", figure(vehicle.voltage_v, "V")],
      known(vehicle.lowest_cell_v) && ["Lowest cell", [figure(vehicle.lowest_cell_v, "V", 3), aside("highest", vehicle.highest_cell_v, "V", 3)]],
      ["Temperature", [figure(vehicle.temperature_c, "°C"), aside("hottest", vehicle.highest_temperature_c, "°C")]],
      ["Health", [percent(vehicle.soh), vehicle.soh_outdated && h("small", null, "out of date")]],
    ]),
  ];
}

function queue(fleet, vehicle, open) {
  if (!vehicle.queue.length) return nothing("It has no mission.");
  const stuck = vehicle.stale && vehicle.queue[0].running && !vehicle.sources.includes("mir");
  const steps = table(
    ["Mission", "Ends in", "Charge after", "At worst"],
    vehicle.queue.map((step) => [
      [h("bdi", null, step.name), h("p", { class: "footnote" }, step.running && "Under way · ", h("bdi", null, step.mission_id))],
      known(step.end_s) ? span(step.end_s - fleet.time_s) : UNKNOWN,
      percent(step.soc_after),
      [step.affordable === false && icon("critical", "Below the reserve"), percent(step.soc_after_low)],
    ]),
  );
  const first = open.find((mission) => mission.id === vehicle.queue[0].mission_id);
  const why = first && h(
    "div",
    { class: "why", "data-key": first.id },
    h("h3", null, "Why it has ", h("q", null, h("bdi", null, missionName(first)))),
    h("p", null, first.reason ? ["When it was assigned: ", unbroken(first.reason)] : "The plant chose this vehicle, not dispatch."),
    passedOver(fleet, first.passed_over),
  );
  return [steps, why, stuck && command(fleet, "Give up the mission under way", "fail", vehicle.queue[0].mission_id)];
}

function missions(list) {
  const finished = list.filter((mission) => known(mission.finished_s)).sort((a, b) => b.finished_s - a.finished_s).slice(0, 10);
  if (!finished.length) return nothing("None has finished.");
  return table(
    ["Mission", "Ended", "Used", "Expected"],
    finished.map((mission) => [
      [
        h("bdi", null, missionName(mission)),
        mission.state !== "done" && [h("b", null, ` (${mission.state})`), h("p", { class: "footnote" }, mission.reason)],
      ],
      moment(mission.finished_s),
      percent(mission.soc_drop, 1),
      percent(mission.expected_soc_drop, 1),
    ]),
  );
}

function history(fleet, series, choices, width) {
  const periods = Object.entries(PERIODS).map(([seconds, name]) =>
    button(name, "period", seconds, { "aria-pressed": String(Number(seconds) === choices.period_s) }));
  const top = heading("History", h("div", { class: "buttons" }, periods));
  if (!series?.time_s.length) return [top, nothing(series ? "Nothing is stored for this time." : "Loading…")];
  const { from_s, to_s, time_s: times } = series;
  const steps = times.slice(1).map((time_s, index) => time_s - times[index]).sort((a, b) => a - b);
  const gap_s = Math.max(3 * series.step_s, Math.min(3 * (steps[steps.length >> 1] ?? 0), 600), 35);
  const shared = { width, from_s, to_s, times, gap_s };
  return [
    top,
    chart({ ...shared, title: "Charge and its interval (%)", height: 190, scale: 100, range: [0, 1],
      values: series.soc, lows: series.soc_low, highs: series.soc_high, limit: { name: "reserve", value: fleet.reserve_soc } }),
    chart({ ...shared, title: "Current (A, positive on discharge)", values: series.current_a }),
    chart({ ...shared, title: "Voltage (V)", values: series.voltage_v }),
    chart({ ...shared, title: "Lowest cell, and up to the highest (V)", values: series.lowest_cell_v, lows: series.lowest_cell_v, highs: series.highest_cell_v }),
    chart({ ...shared, title: "Highest temperature (°C)", values: series.highest_temperature_c }),
  ];
}

const milliohms = (ohm) => figure(known(ohm) ? 1000 * ohm : null, "mΩ");

function health(fleet, vehicle, answer, width) {
  const assessed = known(answer?.assessed_s) && `Assessed ${moment(answer.assessed_s, { date: true })}`;
  const top = heading("Health", h("span", { class: "quiet" }, assessed));
  const notes = [vehicle.soh_note && concern(vehicle.soh_note), answer?.cells && cells(answer.cells)];
  const windows = (answer?.report?.windows ?? []).filter((each) => known(each.soh));
  if (!windows.length) return [top, nothing(answer ? answer.note : "Loading…"), notes];
  const column = (name) => windows.map((each) => each[name]);
  const [first, last] = [windows[0], windows.at(-1)];
  const room_s = Math.max(0.05 * (last.time_s - first.time_s), 3600);
  const { threshold, warnings, new_resistance_ohm: new_ohm } = answer.report;
  const { remaining_days_low: days_low, remaining_days_high: days_high } = vehicle;
  const days = known(days_low) && (known(days_high) ? `${days_low.toFixed(0)} to ${days_high.toFixed(0)} days` : `over ${days_low.toFixed(0)} days`);
  return [
    top,
    facts([
      ["Capacity", [percent(last.soh), h("small", null, `${percent(last.soh_low)} to ${percent(last.soh_high)}`)]],
      ["Resistance", [milliohms(last.resistance_ohm), known(new_ohm) && h("small", null, `${milliohms(new_ohm)} when new`)]],
      [`Life to ${percent(threshold)}`, last.soh <= threshold ? "Reached" : days || "Not yet known"],
    ]),
    warnings.map(({ text }) => concern(`${capital(text)}.`)),
    chart({ title: "Capacity, as a share of the profile's (%)", width, height: 160, scale: 100, dots: true, gap_s: Infinity,
      from_s: first.time_s - room_s, to_s: last.time_s + room_s, times: column("time_s"),
      values: column("soh"), lows: column("soh_low"), highs: column("soh_high"), limit: { name: "end of life", value: threshold } }),
    notes,
  ];
}

function cells(found) {
  return [
    h("h3", null, "Cell by cell"),
    ["keep", "unknown"].includes(found.action) ? h("p", null, unbroken(found.advice)) : concern(found.advice),
    facts([
      ["Usual spread", [figure(1000 * found.spread_v, "mV", 0), aside("widest", 1000 * found.widest_spread_v, "mV", 0)]],
      ["Balancing would win", figure(found.balancing_ah, "Ah")],
      ["A new cell would win", figure(found.new_cell_ah, "Ah")],
    ]),
  ];
}

function packs(fleet, vehicle, list, choices) {
  const day = (time_s) => moment(time_s, { date: true, year: true });
  const row = (pack) => [
    [
      `Pack ${pack.number}`,
      h("p", { class: "footnote" }, [
        known(pack.fitted_s) ? `Fitted ${day(pack.fitted_s)}` : "It came with the vehicle",
        known(pack.removed_s) && `removed ${day(pack.removed_s)}`,
        pack.by && `recorded by ${pack.by}`,
      ].filter(Boolean).join(", ")),
    ],
    percent(known(pack.removed_s) ? pack.soh : vehicle.soh_outdated ? null : vehicle.soh),
    button("Download", "log", vehicle.id, { "data-pack": pack.number, "aria-label": `Download the log of pack ${pack.number}` }),
  ];
  const [shown, more] = some(list, 3, "packs", choices);
  return [heading("Packs", command(fleet, "New pack fitted", "newPack", vehicle.id)), table(["Pack", "Health", "Log"], shown.map(row)), more];
}
