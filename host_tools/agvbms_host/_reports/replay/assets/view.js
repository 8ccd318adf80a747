// One log's charts, and the zoom and pointer that they share.

const SHORTEST_VIEW_S = 10;
const SHORTEST_DRAG_PIXELS = 6;
const KEY_ACTIONS = { ArrowLeft: "earlier", ArrowRight: "later", "+": "in", "=": "in", "-": "out", Escape: "reset" };
const CURSOR_STEPS = 100; // across the view

class LogView {
  constructor(section, log) {
    Object.assign(this, { section, log });
    this.start_s = log.first_s[0];
    this.end_s = Math.max(log.last_s.at(-1), this.start_s + SHORTEST_VIEW_S);
    this.clock = new Clock(this.start_s, this.end_s);
    const panels = section.querySelector(".panels");
    this.charts = PANELS.filter((panel) => (panel.lanes ? log.events.length : log.channels[panel.needs])).map(
      (panel) => new (panel.lanes ? EventChart : CurveChart)(panels, panel, log, this.clock),
    );
    this.charts.forEach((chart) => this.followPointer(chart));
    this.followControls(panels);
    this.act("reset");
    new ResizeObserver(() => this.draw()).observe(panels);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.draw());
  }

  show(from_s, to_s) {
    const span_s = Math.min(this.end_s - this.start_s, Math.max(SHORTEST_VIEW_S, to_s - from_s));
    this.from_s = Math.max(this.start_s, Math.min(this.end_s - span_s, (from_s + to_s - span_s) / 2));
    this.to_s = this.from_s + span_s;
    const [atStart, atEnd] = [this.from_s < this.start_s + 1e-3, this.to_s > this.end_s - 1e-3];
    const whole = atStart && atEnd;
    const idle = { earlier: atStart, later: atEnd, out: whole, reset: whole, in: span_s <= SHORTEST_VIEW_S };
    for (const button of this.section.querySelectorAll("[data-action]")) button.disabled = idle[button.dataset.action];
    this.section.querySelector(".range").value =
      `${this.clock.format(this.from_s)} to ${this.clock.format(this.to_s)}${this.clock.dated ? " UTC" : ""}`;
    this.draw();
    this.point();
  }

  draw() {
    for (const chart of this.charts) chart.draw(this.from_s, this.to_s);
  }

  zoom(factor, about_s = (this.from_s + this.to_s) / 2) {
    this.show(about_s + factor * (this.from_s - about_s), about_s + factor * (this.to_s - about_s));
  }

  pan(by_s) {
    this.show(this.from_s + by_s, this.to_s + by_s);
  }

  act(action) {
    if (action === "reset") this.show(this.start_s, this.end_s);
    else if (action === "in" || action === "out") this.zoom(action === "in" ? 0.5 : 2);
    else this.pan((action === "later" ? 0.5 : -0.5) * (this.to_s - this.from_s));
  }

  /** Read out the slice nearest to a time, or with no argument none. */
  point(time_s) {
    const slice = time_s === undefined ? undefined : this.sliceAt(time_s);
    this.cursor_s = time_s;
    for (const chart of this.charts) {
      chart.mark(time_s);
      chart.read(slice);
    }
    const cursor = this.section.querySelector(".cursor");
    if (time_s === undefined) cursor.value = "";
    else {
      const [first_s, last_s] = slice === undefined ? [time_s, time_s] : [this.log.first_s[slice], this.log.last_s[slice]];
      const active = this.log.events.filter((event) =>
        event.kind === "gap" ? slice === undefined : event.start_s[firstAtLeast(event.end_s, first_s)] <= last_s,
      );
      const when = `at ${this.clock.format(first_s)} (time_s ${Number(first_s.toFixed(3))})`;
      cursor.value = [when, ...active.map((event) => event.name)].join(" · ");
    }
  }

  /** Move the readout by keyboard: a hundredth of the view, but at least to the next slice. */
  moveCursor(direction) {
    const { first_s, last_s } = this.log;
    const from_s = this.cursor_s ?? (direction > 0 ? this.from_s : this.to_s);
    const step_s = this.cursor_s === undefined ? 0 : (direction * (this.to_s - this.from_s)) / CURSOR_STEPS;
    let slice = firstAtLeast(last_s, from_s + step_s);
    if (step_s < 0 && first_s[slice] >= from_s) slice -= 1;
    else if (step_s > 0 && first_s[slice] <= from_s) slice += 1;
    const time_s = first_s[Math.max(0, Math.min(slice, first_s.length - 1))];
    if (time_s < this.from_s || time_s > this.to_s) this.pan(time_s - (this.from_s + this.to_s) / 2);
    this.point(time_s);
  }

  sliceAt(time_s) {
    const { first_s, last_s, max_gap_s } = this.log;
    const next = Math.min(firstAtLeast(last_s, time_s), last_s.length - 1);
    if (next === 0 || time_s >= first_s[next]) return next;
    if (first_s[next] - last_s[next - 1] > max_gap_s + 0.002) return undefined;
    return time_s - last_s[next - 1] < first_s[next] - time_s ? next - 1 : next;
  }

  followPointer(chart) {
    const listen = (type, listener) => chart.plot.addEventListener(type, listener, { passive: false });
    let drag;
    listen("pointerdown", (event) => {
      if (event.button !== 0) return;
      chart.plot.setPointerCapture(event.pointerId);
      drag = { clientX: event.clientX, time_s: chart.timeAt(event.clientX), pans: event.shiftKey };
      this.point(drag.time_s);
    });
    listen("pointermove", (event) => {
      const time_s = chart.timeAt(event.clientX);
      if (!drag) this.point(time_s);
      else if (drag.pans) this.pan(drag.time_s - time_s);
      else for (const each of this.charts) each.mark(drag.time_s, time_s);
    });
    listen("pointerup", (event) => {
      const time_s = chart.timeAt(event.clientX);
      if (drag && !drag.pans && Math.abs(event.clientX - drag.clientX) >= SHORTEST_DRAG_PIXELS) {
        this.show(Math.min(drag.time_s, time_s), Math.max(drag.time_s, time_s));
      } else this.point(time_s);
      drag = undefined;
    });
    listen("pointercancel", () => {
      drag = undefined;
      this.point();
    });
    listen("pointerleave", (event) => {
      if (event.pointerType !== "touch") this.point(); // a tap's readout stays
    });
    listen("dblclick", () => this.act("reset"));
    listen("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return; // the plain wheel scrolls the page
      event.preventDefault();
      this.zoom(Math.exp(Math.max(-0.4, Math.min(0.4, event.deltaY / 100))), chart.timeAt(event.clientX));
    });
  }

  followControls(panels) {
    for (const button of this.section.querySelectorAll("[data-action]")) {
      button.addEventListener("click", () => this.act(button.dataset.action));
    }
    // On the document, since a button loses the focus as soon as it has nothing left to do.
    document.addEventListener("keydown", (event) => {
      const action = KEY_ACTIONS[event.key];
      if (!action || this.section.hidden || event.ctrlKey || event.metaKey || event.altKey) return;
      const isElsewhere = event.target !== document.body && !event.target.closest(".charts, .events");
      if (isElsewhere && action !== "reset") return;
      event.preventDefault();
      if (event.shiftKey && ["earlier", "later"].includes(action)) this.moveCursor(action === "later" ? 1 : -1);
      else this.act(action);
    });
    panels.addEventListener("focus", () => panels.matches(":focus-visible") && this.cursor_s === undefined && this.moveCursor(1));
    for (const button of this.section.querySelectorAll("[data-event]")) {
      const { start_s, end_s } = this.log.events[button.dataset.event];
      let episode = 0;
      button.addEventListener("click", () => {
        const margin_s = Math.max(120, (end_s[episode] - start_s[episode]) / 2);
        this.show(start_s[episode] - margin_s, end_s[episode] + margin_s);
        this.section.querySelector(".charts").scrollIntoView();
        episode = (episode + 1) % start_s.length;
        button.textContent = episode ? "Next" : "First";
      });
    }
  }
}
