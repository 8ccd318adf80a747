// The latest decision: what is advised, and why a mission waits.

import { h } from "./dom.js";
import { heading, item, nothing, passedOver, some, table, vehicleLink } from "./parts.js";
import { missionName, moment, percent, plural, spaced, unbroken } from "./words.js";

const ORDER = ["hand_over", "withdraw", "refuse", "charge", "stop_charging", "assign"];
const CAUSES = { unavailable: "not in service", silent: "not heard from", soc_unknown: "charge unknown" };

export function dispatch(fleet, choices) {
  const names = new Map(fleet.missions.map((mission) => [mission.id, missionName(mission)]));
  for (const step of fleet.vehicles.flatMap((vehicle) => vehicle.queue)) names.set(step.mission_id, step.name);
  const place = (each) => (each.cause === "busy" ? ORDER.length : ORDER.indexOf(each.action));
  const advice = fleet.advice.toSorted((a, b) => place(a) - place(b) || b.due - a.due);
  const [shown, more] = some(advice, 4, "dispatch", choices);
  const [done, moreDone] = some(fleet.done, 3, "done", choices);
  return [
    heading(fleet.control ? "Dispatch" : "Advice", h("span", { class: "quiet" }, `${plural(fleet.waiting_count, "mission")} waiting`)),
    advice.length ? h("ul", null, shown.map((each) => entry(fleet, each, names))) : nothing("Nothing to change."),
    more,
    done.length > 0 && [heading("Lately done"), h("ul", null, done.map((each) => entry(fleet, each, names))), moreDone],
  ];
}

function entry(fleet, advice, names) {
  const mission = h("q", null, h("bdi", null, advice.mission_name ?? names.get(advice.mission_id) ?? advice.mission_id));
  const vehicle = advice.vehicle_id && vehicleLink(fleet, advice.vehicle_id);
  const title = {
    assign: () => ["Give ", mission, " to ", vehicle],
    hand_over: () => ["Move ", mission, " from ", vehicleLink(fleet, advice.from_vehicle_id), " to ", vehicle],
    withdraw: () => ["Take ", mission, " off ", vehicle],
    refuse: () => [mission, advice.cause === "busy" ? " waits its turn" : " has no vehicle"],
    charge: () => ["Charge ", vehicle],
    stop_charging: () => ["Take ", vehicle, " off its charger"],
  }[advice.action]();
  const when = advice.time_s ? moment(advice.time_s) : advice.action === "refuse" ? "Waits" : advice.due ? "Now" : "Later";
  return item(
    `${advice.time_s} ${advice.action} ${advice.mission_id ?? advice.vehicle_id}`,
    h("span", { class: `tag ${when === "Now" ? "due" : ""}` }, when),
    title,
    [
      h("p", { class: "quiet" }, unbroken(advice.reason)),
      passedOver(fleet, advice.passed_over),
      advice.shortfalls?.length > 0 && shortfalls(fleet, advice.shortfalls),
    ],
  );
}

function shortfalls(fleet, list) {
  return table(["Nearest", "Needs", "Can spare", "Reserve"], list.map((each) => [
    [vehicleLink(fleet, each.vehicle_id), each.cause !== "energy" && ` (${CAUSES[each.cause] ?? spaced(each.cause)})`],
    ...[each.needed_soc, each.available_soc, each.reserve_soc].map((share) => percent(share, 1)),
  ]));
}
