// The charts, from top to bottom. A chart is left out if the log lacks the channel that it `needs`.
// A curve is one channel; a band runs from one channel to another. Later curves lie on top.

const PANELS = [
  {
    title: "State of charge", unit: "%", scale: 100, height: 230, needs: "soc", leastSpan: 2,
    curves: [
      { label: "interval", band: ["soc_low", "soc_high"], colour: "interval", decimals: 1 },
      { label: "reference", channel: "soc_reference", colour: "measured", decimals: 1 },
      { label: "pack's BMS", channel: "soc_bms", colour: "model", decimals: 1 },
      { label: "estimate", channel: "soc", colour: "estimate", decimals: 1, width: 1.8 },
    ],
  },
  {
    title: "Reference minus estimate", unit: "points", scale: 100, height: 130, needs: "soc_error",
    leastSpan: 1, zero: true,
    curves: [
      { label: "interval", band: ["soc_error_low", "soc_error_high"], colour: "interval", mayOverflow: true },
      { label: "error", channel: "soc_error", colour: "measured" },
    ],
  },
  { title: "Events", lanes: true },
  {
    title: "Voltage", unit: "V", height: 170, needs: "voltage_v", leastSpan: 0.02,
    curves: [
      { label: "measured", channel: "voltage_v", colour: "measured", width: 1.6 },
      { label: "model", channel: "voltage_model_v", colour: "model", width: 0.9 },
    ],
  },
  {
    title: "Measured minus model voltage", unit: "mV", scale: 1000, height: 110,
    needs: "voltage_error_v", leastSpan: 10, zero: true,
    curves: [{ label: "error", channel: "voltage_error_v", colour: "model" }],
  },
  {
    title: "Current", unit: "A, positive on discharge", height: 140, needs: "current_a",
    leastSpan: 0.01, zero: true,
    curves: [{ label: "measured", channel: "current_a", colour: "current" }],
  },
  {
    title: "Temperature", unit: "°C", height: 100, needs: "temperature_c", leastSpan: 4,
    curves: [{ label: "measured", channel: "temperature_c", colour: "temperature" }],
  },
  {
    title: "Capacity", unit: "Ah", height: 100, needs: "capacity_ah", leastSpan: 0.01, leastShare: 0.05,
    curves: [{ label: "as learned", channel: "capacity_ah", colour: "estimate" }],
  },
];
