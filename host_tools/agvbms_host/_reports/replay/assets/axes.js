// Where ticks go, and how times and numbers read.

const DAY_S = 86400;
const TIME_STEPS_S = [
  1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, DAY_S,
];

/** The smallest of 1, 2 or 5 times a power of ten that is at least `least`. */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least * 0.999);
}

function multiplesBetween(low, high, step) {
  const first = Math.ceil(low / step);
  const count = Math.floor(high / step) - first + 1;
  return Array.from({ length: count }, (_, index) => (first + index) * step);
}

function formatNumber(value, decimals) {
  const text = Math.abs(value) < 1e6 ? value.toFixed(decimals) : value.toExponential(1);
  return Number(text) === 0 ? text.replace("-", "") : text.replace("-", "−");
}

function valueTicks(low, high, most) {
  const step = roundStep((high - low) / most);
  const decimals = Math.max(0, -Math.floor(Math.log10(step)));
  return multiplesBetween(low, high, step).map((at) => ({ at, text: formatNumber(at, decimals) }));
}

/** A log's clock: dates in UTC if its times are Unix times, else days, hours and minutes. */
class Clock {
  constructor(start_s, end_s) {
    this.dated = start_s > 1e9 && end_s < 4e9;
    this.days = Math.max(-start_s, end_s) >= 2 * DAY_S;
  }

  format(time_s, step_s = 1) {
    const whole_s = Math.round(Math.abs(time_s));
    const two = (number) => String(Math.floor(number)).padStart(2, "0");
    const hours = (this.days ? whole_s % DAY_S : whole_s) / 3600;
    const time = `${two(hours)}:${two((whole_s / 60) % 60)}${step_s < 60 ? `:${two(whole_s % 60)}` : ""}`;
    const sign = time_s <= -0.5 ? "−" : "";
    if (!this.days) return sign + time;
    const day = this.dated
      ? new Date(whole_s * 1000).toISOString().slice(0, 10)
      : `${sign}${Math.floor(whole_s / DAY_S)} d`;
    return step_s < DAY_S ? `${day} ${time}` : day;
  }

  ticks(from_s, to_s, width) {
    const least_s = ((to_s - from_s) * (this.days ? 100 : 70)) / width;
    const step_s = TIME_STEPS_S.find((step) => step >= least_s) ?? DAY_S * roundStep(least_s / DAY_S);
    return multiplesBetween(from_s, to_s, step_s).map((at) => {
      const text = this.format(at, step_s);
      return { at, text: this.dated && step_s < DAY_S ? text.slice(5) : text };
    });
  }
}
