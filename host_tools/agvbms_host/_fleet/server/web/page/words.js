// Figures and states as an operator reads them. Unknown is a dash, never 0.

export const UNKNOWN = "–";

export const known = (value) => value !== null && value !== undefined;

export function percent(share, digits = 0) {
  return known(share) ? `${(100 * Math.max(share, 0)).toFixed(digits)}\u00a0%` : UNKNOWN;
}

export function figure(value, unit, digits = 1) {
  return known(value) ? `${value.toFixed(digits)}\u00a0${unit}` : UNKNOWN;
}

export function span(seconds) {
  if (!known(seconds)) return UNKNOWN;
  if (seconds < 90) return figure(Math.max(seconds, 0), "s", 0);
  if (seconds < 90 * 60) return figure(seconds / 60, "min", 0);
  if (seconds < 48 * 3600) return figure(seconds / 3600, "h");
  return figure(seconds / 86400, "days", 0);
}

export function moment(time_s, { date = false, clock = true, year = false } = {}) {
  return new Date(1000 * time_s).toLocaleString(undefined, {
    ...(date && { month: "short", day: "numeric" }),
    ...(year && { year: "numeric" }),
    ...(clock && { hour: "2-digit", minute: "2-digit", hourCycle: "h23" }),
  });
}

export const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
export const spaced = (name) => name.replaceAll("_", " ");
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const unbroken = (text) => text.replace(/(\d) (%|°C|s\b|min\b|h\b)/g, "$1\u00a0$2");
export const missionName = (mission) => mission.name || mission.kind || mission.id;

// The most pressing first: wear can wait for days.
export const ALERTS = {
  temperature: "Pack too hot",
  red: "Cannot finish its queue",
  not_charging: "Gains no charge",
  sensor_fault: "Sensor fault",
  yellow: "Using too much charge",
  silence: "Silent",
  cells: "Uneven cells",
  health: "Pack wearing out",
};

export const STATES = {
  critical: "Critical",
  warning: "Warning",
  stale: "Stale",
  stopped: "Stopped",
  working: "Working",
  charging: "Charging",
  to_charger: "To charger",
  idle: "Idle",
  parked: "Parked",
};
