// Drawing one chart on a canvas.

const MARGIN = { left: 46, right: 6, top: 6, bottom: 18 };
const LANE_HEIGHT = 20;

function element(tag, parent, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function colourOf(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
}

/** What all charts share: a caption, a time axis and the pointer's marker. */
class Chart {
  constructor(parent, panel, log, clock, height) {
    Object.assign(this, { panel, log, clock });
    const figure = element("figure", parent);
    this.caption = element("figcaption", figure);
    const heading = element("h3", this.caption, { textContent: panel.title });
    if (panel.unit) element("span", heading, { className: "quiet", textContent: ` ${panel.unit}` });
    this.plot = element("div", figure, { className: "plot" });
    this.plot.style.height = `${height}px`;
    this.canvas = element("canvas", this.plot, { role: "img", ariaLabel: panel.title });
    this.marker = element("div", this.plot, { className: "marker", hidden: true });
  }

  x(time_s) {
    return MARGIN.left + (this.width * (time_s - this.from_s)) / (this.to_s - this.from_s);
  }

  timeAt(clientX) {
    const share = (clientX - this.plot.getBoundingClientRect().left - MARGIN.left) / this.width;
    return this.from_s + Math.min(1, Math.max(0, share)) * (this.to_s - this.from_s);
  }

  /** Mark an instant, a stretch, or with no arguments nothing. */
  mark(one_s, other_s = one_s) {
    this.marker.hidden = one_s === undefined;
    if (this.marker.hidden) return;
    this.marker.classList.toggle("wide", one_s !== other_s);
    this.marker.style.left = `${this.x(Math.min(one_s, other_s))}px`;
    this.marker.style.width = `${Math.abs(this.x(one_s) - this.x(other_s))}px`;
  }

  draw(from_s, to_s) {
    const { clientWidth, clientHeight } = this.plot;
    Object.assign(this, { from_s, to_s });
    this.width = clientWidth - MARGIN.left - MARGIN.right;
    this.height = clientHeight - MARGIN.top - MARGIN.bottom;
    if (this.width <= 0) return; // another log is showing
    this.canvas.width = Math.round(clientWidth * devicePixelRatio);
    this.canvas.height = Math.round(clientHeight * devicePixelRatio);
    const pen = this.canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = `11px ${getComputedStyle(this.plot).fontFamily}`;
    pen.textBaseline = "middle";
    pen.textAlign = "center";
    for (const { at, text } of this.clock.ticks(from_s, to_s, this.width)) {
      pen.fillStyle = colourOf("rule");
      pen.fillRect(Math.round(this.x(at)), MARGIN.top, 1, this.height);
      pen.fillStyle = colourOf("quiet");
      const lastX = clientWidth - pen.measureText(text).width / 2;
      pen.fillText(text, Math.min(this.x(at), lastX), clientHeight - 7);
    }
    this.drawData(pen);
  }

  /** Paint an event's episodes. The briefest still gets `leastWidth` pixels. */
  paintEpisodes(pen, event, top, height, leastWidth) {
    pen.fillStyle = colourOf(event.kind);
    pen.beginPath();
    for (let k = firstAtLeast(event.end_s, this.from_s); event.start_s[k] <= this.to_s; k++) {
      const left = this.x(Math.max(this.from_s, event.start_s[k]));
      const right = this.x(Math.min(this.to_s, event.end_s[k]));
      pen.rect(left, top, Math.max(leastWidth, right - left), height);
    }
    pen.fill();
  }
}

/** A lane for each kind of event. */
class EventChart extends Chart {
  constructor(parent, panel, log, clock) {
    super(parent, panel, log, clock, log.events.length * LANE_HEIGHT + MARGIN.top + MARGIN.bottom);
  }

  drawData(pen) {
    pen.textAlign = "left";
    this.log.events.forEach((event, lane) => {
      const top = MARGIN.top + lane * LANE_HEIGHT;
      pen.fillStyle = colourOf("rule");
      pen.fillRect(MARGIN.left, top + 15, this.width, 1);
      this.paintEpisodes(pen, event, top + 12, 7, 2);
      pen.fillStyle = colourOf("text");
      pen.fillText(event.name, MARGIN.left + 2, top + 6);
    });
  }

  read() {}
}

/** Curves and bands against one axis, which follows what is in view. */
class CurveChart extends Chart {
  constructor(parent, panel, log, clock) {
    super(parent, panel, log, clock, panel.height);
    this.scale = panel.scale ?? 1;
    this.curves = panel.curves.flatMap((curve) => {
      const [lower, upper] = (curve.band ?? [curve.channel, curve.channel]).map((name) => log.channels[name]);
      if (!lower || !upper) return [];
      const entry = element("span", this.caption);
      element("span", entry, { className: "swatch" }).style.setProperty("--colour", `var(--${curve.colour})`);
      entry.append(curve.label);
      const decimals = curve.decimals ?? Math.max(0, lower.decimals - Math.round(Math.log10(this.scale)));
      return [{ ...curve, low: lower.low, high: upper.high, decimals, readout: element("output", entry) }];
    });
  }

  /** Show the values of one slice beside the legend, or with no argument none. */
  read(slice) {
    for (const { low, high, decimals, readout } of this.curves) {
      const ends = [low[slice], high[slice]].map((value) => formatNumber(value * this.scale, decimals));
      if (slice === undefined) readout.value = "";
      else if (Number.isNaN(low[slice])) readout.value = "unknown";
      else readout.value = ends[0] === ends[1] ? ends[0] : ends.join(" to ");
    }
  }

  drawData(pen) {
    const outlines = this.curves.map((curve) => this.outline(curve));
    const [low, high] = this.valueRange(outlines);
    const y = (value) => MARGIN.top + (this.height * (high - value)) / (high - low);
    pen.textAlign = "right";
    for (const { at, text } of valueTicks(low, high, Math.max(4, this.height / 26))) {
      pen.fillStyle = colourOf(at === 0 && this.panel.zero ? "gap" : "rule");
      pen.fillRect(MARGIN.left, Math.round(y(at)), this.width, 1);
      pen.fillStyle = colourOf("quiet");
      pen.fillText(text, MARGIN.left - 6, y(at), MARGIN.left - 6);
    }
    pen.beginPath();
    pen.rect(MARGIN.left, MARGIN.top, this.width, this.height);
    pen.clip();
    pen.globalAlpha = 0.09;
    for (const event of this.log.events) {
      const shaded = ["charging", "gap", "fault"].includes(event.kind);
      if (shaded) this.paintEpisodes(pen, event, MARGIN.top, this.height, 0);
    }
    pen.lineJoin = "round";
    this.curves.forEach((curve, index) => {
      pen.fillStyle = pen.strokeStyle = colourOf(curve.colour);
      pen.lineWidth = curve.width ?? 1.1;
      pen.beginPath();
      for (const points of outlines[index]) {
        pen.moveTo(points[0].x - 0.3, y(points[0].high)); // so that a lone point shows
        for (const point of points) pen.lineTo(point.x, y(point.high));
        for (const point of points.toReversed()) pen.lineTo(point.x, y(point.low));
        pen.closePath();
      }
      pen.globalAlpha = curve.band ? 0.8 : 0.45;
      pen.fill();
      pen.globalAlpha = 1;
      if (!curve.band) pen.stroke();
    });
  }

  /** The curve's unbroken stretches in view, each with its extremes in every column of pixels. */
  outline({ low, high }) {
    const { first_s, last_s, max_gap_s } = this.log;
    const begin = Math.max(0, firstAtLeast(last_s, this.from_s) - 1);
    const end = Math.min(first_s.length, firstAtLeast(first_s, this.to_s) + 1);
    const stretches = [];
    let point;
    for (let k = begin; k < end; k++) {
      // Times are rounded to the millisecond, which must not make a gap of the longest step.
      if (Number.isNaN(low[k] + high[k]) || first_s[k] - last_s[k - 1] > max_gap_s + 0.002) point = undefined;
      if (Number.isNaN(low[k] + high[k])) continue;
      if (!point) stretches.push([]);
      const x = this.x((first_s[k] + last_s[k]) / 2);
      if (!point || Math.floor(x) !== Math.floor(point.x)) {
        point = { x, low: Infinity, high: -Infinity };
        stretches.at(-1).push(point);
      }
      point.low = Math.min(point.low, low[k] * this.scale);
      point.high = Math.max(point.high, high[k] * this.scale);
    }
    return stretches;
  }

  valueRange(outlines) {
    let [low, high] = this.panel.zero ? [0, 0] : [Infinity, -Infinity];
    outlines.forEach((stretches, index) => {
      const points = stretches.flat();
      if (!points.length) return;
      // An interval starts very wide, which would flatten all that follows.
      const skip = this.curves[index].mayOverflow ? Math.floor(points.length / 20) : 0;
      low = Math.min(low, Float64Array.from(points, (point) => point.low).sort()[skip]);
      high = Math.max(high, Float64Array.from(points, (point) => point.high).sort().at(-1 - skip));
    });
    if (low > high) return [0, 1];
    const middle = (low + high) / 2;
    const least = Math.max(this.panel.leastSpan, Math.abs(middle) * (this.panel.leastShare ?? 1e-6));
    const half = 0.55 * Math.max(high - low, least);
    return [middle - half, middle + half];
  }
}
