// The ticks so far as four plots, with the controls that move through them.

import { go } from "./address.js";
import { count, element, field, make, shape, update } from "./lists.js";

/** @import { Tick } from "./api.js" */

/** @type {[string, (tick: Tick) => number | null, (value: number) => string][]} */
const LANES = [
  ["Events", (tick) => tick.events, count],
  ["Ties", (tick) => tick.edges, count],
  ["Strong share", (tick) => tick.strong_edges / (tick.edges || 1), (share) => `${Math.round(100 * share)}%`],
  ["Churn", (tick) => (tick.turned_strong === null ? null : tick.turned_strong + (tick.turned_weak ?? 0)), count],
];

/** @param {Tick | undefined} tick */
const endOf = (tick) => Date.parse(tick?.window_end ?? "") || 0;

/** A time with no more detail than it has. @param {string} time */
export const brief = (time) => time.replace("T", " ").replace(/( 00:00)?:00Z$|Z$/, "");

export class Timeline {
  /** @type {Tick[]} */
  ticks = [];
  isPlaying = false;
  #index = 0;
  /** The shortest time between two ticks. */
  #slide = 1;
  #window = shape("rect", { class: "window", height: LANES.length });
  #cursor = shape("line", { class: "cursor", y2: LANES.length });

  constructor() {
    element("earlier").onclick = () => this.step(-1);
    element("later").onclick = () => this.step(1);
    element("now").onclick = () => go({ at: "" });
    element("play").onclick = () => {
      this.play(!this.isPlaying);
      if (this.isPlaying) this.#goTo(this.#index + 1 < this.ticks.length ? this.#index + 1 : 0);
    };
    element("scrub").oninput = () => {
      const step = field("scrub").valueAsNumber;
      // Where nothing changed there is no tick, and a step forward must still lead somewhere.
      const index = this.ticks.findLastIndex((tick) => this.#stepOf(tick) <= step);
      this.play(false);
      this.#goTo(index === this.#index && step > this.#stepOf(this.ticks[index]) ? index + 1 : index);
    };
  }

  /** @param {boolean} isPlaying */
  play(isPlaying) {
    this.isPlaying = isPlaying;
    element("play").textContent = isPlaying ? "Pause" : "Play";
  }

  /** @param {number} by */
  step(by) {
    this.#goTo(this.#index + by);
  }

  /** @param {number} index */
  #goTo(index) {
    const at = this.ticks[index]?.window_end;
    if (at) go({ at });
    else this.play(false);
  }

  /** Where a time is on the timeline, from 0 to 1. @param {string | null} time */
  place(time) {
    const first = endOf(this.ticks[0]);
    return Math.min(Math.max(((Date.parse(time ?? "") || first) - first) / (endOf(this.ticks.at(-1)) - first || 1), 0), 1);
  }

  /**
   * A tick's place on the slider. Those of a calendar are uneven, and take the nearest.
   * @param {Tick | undefined} tick
   */
  #stepOf(tick) {
    return Math.round((endOf(tick) - endOf(this.ticks[0])) / this.#slide);
  }

  /** @param {Tick[]} ticks */
  plot(ticks) {
    this.ticks = ticks;
    this.#slide = ticks.reduce((least, tick, at) => (at ? Math.min(least, endOf(tick) - endOf(ticks[at - 1])) : least), Infinity) || 1;
    field("scrub").max = `${this.#stepOf(ticks.at(-1))}`;
    const lanes = LANES.flatMap(([, value], lane) => {
      const top = ticks.reduce((most, tick) => Math.max(most, value(tick) ?? 0), 0) || 1;
      /** @type {(time: string | null, height: number | null) => string} */
      const point = (time, height) => `${this.place(time)},${lane + 0.96 - (0.8 * (height ?? 0)) / top}`;
      // Until the next tick a window stays as it is, and nothing turns.
      const points = ticks.flatMap((tick, at) => {
        const next = endOf(ticks[at + 1]);
        const idle = next - endOf(tick) > 1.5 * this.#slide ? [endOf(tick) + this.#slide, next - this.#slide] : [];
        const still = value({ ...tick, turned_strong: 0, turned_weak: 0 });
        return [point(tick.window_end, value(tick)), ...idle.map((time) => point(new Date(time).toISOString(), still))];
      });
      return [shape("polygon", { points: `0,${lane + 0.96} ${points.join(" ")} 1,${lane + 0.96}` }), shape("polyline", { points: points.join(" ") })];
    });
    element("plots").replaceChildren(this.#window, ...lanes, this.#cursor);
    const ends = [ticks[0], ticks.at(-1)].map((tick) => brief(tick?.window_end ?? ""));
    update("axis", ends, () => ends.map((end) => make("span", {}, end)));
    element("content").classList.toggle("timeless", ticks.length < 2);
  }

  /**
   * Marks the last tick up to `at`, and returns it.
   * @param {string} at
   */
  show(at) {
    const time = at ? Date.parse(at) : Infinity;
    this.#index = Math.max(this.ticks.findLastIndex((tick) => endOf(tick) <= time), 0);
    const tick = this.ticks[this.#index];
    if (!tick) return null;
    const [start, end] = [this.place(tick.window_start), this.place(tick.window_end)];
    for (const [name, value] of Object.entries({ x: start, width: end - start })) this.#window.setAttribute(name, `${value}`);
    for (const name of ["x1", "x2"]) this.#cursor.setAttribute(name, `${end}`);
    element("content").style.setProperty("--now", `${100 * end}%`);
    const until = brief(tick.window_end ?? "");
    element("when").textContent = field("scrub").ariaValueText = tick.window_start ? `${brief(tick.window_start)} to ${until} UTC` : `All events${until && ` to ${until} UTC`}`;
    field("scrub").valueAsNumber = this.#stepOf(tick);
    const figures = LANES.map(([name, value, format]) => [name, value(tick) === null ? "–" : format(value(tick) ?? 0)]);
    const title = "Churn is how many ties joined or left the strong set at this tick.";
    update("figures", figures, () => figures.flatMap(([name = "", text = ""]) => [make("dt", { title }, name), make("dd", {}, text)]));
    return tick;
  }
}
