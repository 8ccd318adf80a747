// Orders the fleet so that what needs attention comes first.

import { ALERTS, known } from "./words.js";

const byName = new Intl.Collator(undefined, { numeric: true }).compare;

// Adds each vehicle's alerts, its mark and its rank. Within a rank the order is by name, so
// that rows stay where they are from one second to the next.
export function rank(fleet) {
  fleet.byId = new Map(fleet.vehicles.map((vehicle) => [vehicle.id, vehicle]));
  for (const vehicle of fleet.vehicles) vehicle.alerts = [];
  const kinds = Object.keys(ALERTS);
  fleet.alerts.sort((a, b) => kinds.indexOf(a.kind) - kinds.indexOf(b.kind));
  for (const alert of fleet.alerts) fleet.byId.get(alert.vehicle_id)?.alerts.push(alert);
  for (const vehicle of fleet.vehicles) {
    const cautious = vehicle.soc_low ?? vehicle.soc;
    const critical = vehicle.alerts.some((alert) => alert.severity === "critical");
    const warning = vehicle.alerts.some((alert) => alert.kind !== "silence");
    vehicle.low = known(cautious) && cautious < fleet.reserve_soc && !vehicle.stale;
    vehicle.state = vehicle.stale ? "stale" : vehicle.parked && vehicle.activity === "idle" ? "parked" : vehicle.activity;
    vehicle.mark = critical ? "critical" : warning && !vehicle.stale ? "warning" : vehicle.state;
    const troubles = [
      critical,
      vehicle.alerts.some((alert) => !["silence", "health", "cells"].includes(alert.kind)),
      vehicle.stale && !vehicle.parked,
      vehicle.low && vehicle.activity !== "charging",
      vehicle.activity === "stopped" || !known(vehicle.soc) || vehicle.notices.some((name) => name !== "full_charge_due"),
      warning,
    ];
    vehicle.troubled = troubles.includes(true);
    vehicle.rank = vehicle.troubled ? troubles.indexOf(true) : troubles.length;
  }
  fleet.vehicles.sort((a, b) => a.rank - b.rank || byName(a.name, b.name));
  return fleet;
}

export function hottest(vehicle) {
  const both = [vehicle.temperature_c, vehicle.highest_temperature_c].filter(known);
  return both.length ? Math.max(...both) : null;
}

export const FILTERS = {
  all: ["Vehicles", () => true],
  troubled: ["To look at", (vehicle) => vehicle.troubled],
  working: ["Working", (vehicle) => vehicle.state === "working"],
  charging: ["Charging", (vehicle) => ["charging", "to_charger"].includes(vehicle.state)],
  idle: ["Idle", (vehicle) => vehicle.state === "idle"],
  parked: ["Parked", (vehicle) => vehicle.parked],
  stale: ["Stale", (vehicle) => vehicle.stale],
};

// The worst first, and the unknown last. Without one of these, the order is that of `rank`.
const ORDERS = {
  charge: (vehicle) => vehicle.soc ?? 9,
  temperature: (vehicle) => -(hottest(vehicle) ?? -999),
  health: (vehicle) => vehicle.soh ?? 9,
};

export function chosen(fleet, choices) {
  const words = choices.search.trim().toLowerCase();
  const matches = (vehicle) => `${vehicle.name} ${vehicle.id}`.toLowerCase().includes(words);
  const found = fleet.vehicles.filter(FILTERS[choices.filter][1]).filter(matches);
  const key = ORDERS[choices.order];
  return key ? found.sort((a, b) => key(a) - key(b)) : found;
}
