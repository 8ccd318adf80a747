"use strict";
// Unpacks what payload.py packed.

async function unpackLog(base64) {
  const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const packed = await new Response(stream).json();
  const time = unpackRanges(packed.time);
  const channels = Object.entries(packed.channels);
  return {
    first_s: time.low.map((elapsed_s) => elapsed_s + packed.origin_s),
    last_s: time.high.map((elapsed_s) => elapsed_s + packed.origin_s),
    max_gap_s: packed.max_gap_s,
    channels: Object.fromEntries(channels.map(([name, ranges]) => [name, unpackRanges(ranges)])),
    events: packed.events,
  };
}

function unpackRanges({ decimals, steps, rises }) {
  const low = new Float64Array(steps.length).fill(NaN);
  const high = low.slice();
  let counts = 0;
  let known = 0;
  steps.forEach((step, index) => {
    if (step === null) return;
    counts += step;
    low[index] = counts / 10 ** decimals;
    high[index] = (counts + rises[known++]) / 10 ** decimals;
  });
  return { low, high, decimals };
}

/** The index of the first entry of a sorted array that is at least `value`, or its length. */
function firstAtLeast(sorted, value) {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}
