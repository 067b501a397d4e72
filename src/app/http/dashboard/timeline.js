// The ticks so far as four plots, with the controls that move through them.
//
// The plots may leave ticks out, so nothing is read off them: the controls ask for a time, and the server says which tick that is.

import { go } from "./address.js";
import { element, field, make, say, shape, update } from "./lists.js";
import { brief, count, percent } from "./words.js";

/** @import { Moment, Tick } from "./api.js" */
/** @import { Place } from "./state.js" */

/** @type {[string, (tick: Tick) => number | null, (value: number) => string][]} */
const LANES = [
  ["Events", (tick) => tick.events, count],
  ["Ties", (tick) => tick.edges, count],
  ["Strong share", (tick) => (tick.edges ? tick.strong_edges / tick.edges : null), percent],
  ["Churn", (tick) => (tick.turned_strong === null ? null : tick.turned_strong + (tick.turned_weak ?? 0)), count],
];
/** A finger must go this many pixels sideways before it counts as a drag, and not as scrolling. */
const DRAG = 10;
/** Page Up and Page Down move by this share of the timeline. */
const PAGE = 0.1;

/** @param {Tick | undefined} tick */
const endOf = (tick) => Date.parse(tick?.window_end ?? "") || 0;
/** @param {number} time */
const textOf = (time) => new Date(time).toISOString().replace(".000Z", "Z");

export class Timeline {
  isPlaying = false;
  /** @type {Place["plotted"] | null} */
  #plotted = null;
  /** @type {Moment | null} */
  #moment = null;
  /** Steps that were asked for while the last one was still on its way. */
  #owed = 0;
  #isStepping = false;
  #slide = 1;
  #window = shape("rect", { class: "window", height: LANES.length });
  #cursor = shape("line", { class: "cursor", y2: LANES.length });

  constructor() {
    element("earlier").onclick = () => this.step(-1);
    element("later").onclick = () => this.step(1);
    element("now").onclick = () => this.#jump("");
    element("play").onclick = () => {
      this.play(!this.isPlaying);
      if (this.isPlaying) go({ at: this.#moment?.later ?? this.#plotted?.windows[0]?.window_end ?? "", finding: "", side: "" });
    };
    element("go-to").onsubmit = (event) => {
      event.preventDefault();
      this.#jump(field("time").value.trim());
      field("time").value = "";
    };
    const scrub = element("scrub");
    scrub.onkeydown = (event) => {
      const here = this.place(this.#moment?.at ?? this.#moment?.tick?.window_end ?? null);
      const by = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1 }[event.key];
      const to = { Home: 0, End: 1, PageDown: here - PAGE, PageUp: here + PAGE }[event.key];
      if (by) this.step(by);
      else if (to !== undefined) this.#slideTo(to);
      else return;
      event.preventDefault();
    };
    /** Where the pointer went down, and whether it is dragging. @type {{x: number, isDragging: boolean} | null} */
    let press = null;
    /** @param {PointerEvent} event */
    const follow = ({ clientX }) => this.#slideTo((clientX - scrub.getBoundingClientRect().left) / scrub.clientWidth);
    scrub.onpointerdown = (event) => {
      press = { x: event.clientX, isDragging: event.pointerType === "mouse" };
      scrub.setPointerCapture(event.pointerId);
      if (press.isDragging) follow(event);
    };
    scrub.onpointermove = (event) => {
      if (press && (press.isDragging ||= Math.abs(event.clientX - press.x) > DRAG)) follow(event);
    };
    scrub.onpointerup = (event) => {
      if (press) follow(event);
      press = null;
    };
    scrub.onpointercancel = () => (press = null);
  }

  /** @param {boolean} isPlaying */
  play(isPlaying) {
    this.isPlaying = isPlaying;
    element("play").textContent = isPlaying ? "Pause" : "Play";
  }

  /** @param {number} by */
  step(by) {
    if (this.#isStepping) return void (this.#owed += by);
    const at = by < 0 ? this.#moment?.earlier : this.#moment?.later;
    this.#isStepping = !!at;
    if (at) return go({ at, finding: "", side: "" });
    this.#owed = 0;
    this.play(false);
  }

  /** @param {string} at */
  #jump(at) {
    this.play(false);
    [this.#owed, this.#isStepping] = [0, true];
    go({ at, finding: "", side: "" });
  }

  /** @param {number} place */
  #slideTo(place) {
    const [first, last] = this.#ends();
    const time = first + Math.round((Math.max(place, 0) * (last - first)) / this.#slide) * this.#slide;
    this.#jump(textOf(place >= 1 ? last : Math.min(time, last)));
  }

  /** @returns {[number, number]} */
  #ends() {
    return [endOf(this.#plotted?.windows[0]), endOf(this.#plotted?.windows.at(-1))];
  }

  /** Where a time is on the timeline, from 0 to 1. @param {string | null} time */
  place(time) {
    const [first, last] = this.#ends();
    return time ? Math.min(Math.max((Date.parse(time) - first) / (last - first || 1), 0), 1) : 0;
  }

  /** @param {Place["plotted"] | null} plotted */
  #plot(plotted) {
    this.#plotted = plotted;
    const { windows: ticks = [], gaps = [] } = plotted ?? {};
    const spacing = ticks.reduce((least, tick, at) => (at ? Math.min(least, endOf(tick) - endOf(ticks[at - 1])) : least), Infinity);
    const lanes = LANES.flatMap(([, value], lane) => {
      const top = ticks.reduce((most, tick) => Math.max(most, value(tick) ?? 0), 0) || 1;
      /** @type {(time: string | null, height: number | null) => string} */
      const point = (time, height) => `${this.place(time)},${lane + 0.96 - (0.8 * (height ?? 0)) / top}`;
      // Until the next tick a window stays as it is, and nothing turns.
      const points = ticks.flatMap((tick, at) => {
        const next = endOf(ticks[at + 1]);
        const idle = at + 1 < ticks.length && next - endOf(tick) > 1.5 * spacing ? [endOf(tick) + spacing, next - spacing] : [];
        const still = value({ ...tick, turned_strong: 0, turned_weak: 0 });
        return [point(tick.window_end, value(tick)), ...idle.map((time) => point(textOf(time), still))];
      });
      return [shape("polygon", { points: `0,${lane + 0.96} ${points.join(" ")} 1,${lane + 0.96}` }), shape("polyline", { points: points.join(" ") })];
    });
    const blanks = gaps.map(({ from, until }) => shape("rect", { class: "gap", x: this.place(from), width: (until ? this.place(until) : 1) - this.place(from), height: LANES.length }));
    element("plots").replaceChildren(...(ticks.length ? [...lanes, ...blanks, this.#window, this.#cursor] : []));
    const ends = ticks.length ? [brief(ticks[0]?.window_end ?? ""), gaps.length ? "Nothing is kept of the grey stretches" : "", brief(ticks.at(-1)?.window_end ?? "")] : [];
    update("axis", ends, () => ends.map((end) => make("span", {}, end)));
  }

  /** @param {Place | null} place */
  show(place) {
    if ((place?.plotted ?? null) !== this.#plotted) this.#plot(place?.plotted ?? null);
    this.#moment = place?.moment ?? null;
    this.#slide = 1000 * (place?.status.slide_seconds ?? 1);
    const { at = null, tick = null, earlier = null, later = null } = this.#moment ?? {};
    element("content").classList.toggle("timeless", (this.#plotted?.windows.length ?? 0) < 2 && !place?.view.at);
    element("now").hidden = !place?.status.is_live || !place.view.at;
    [element("earlier").ariaDisabled, element("later").ariaDisabled] = [`${!earlier}`, `${!later}`];
    const [start, end, here] = [this.place(tick?.window_start ?? null), this.place(tick?.window_end ?? null), this.place(at ?? tick?.window_end ?? null)];
    for (const [name, value] of Object.entries({ x: start, width: end - start })) this.#window.setAttribute(name, `${value}`);
    for (const name of ["x1", "x2"]) this.#cursor.setAttribute(name, `${here}`);
    element("content").style.setProperty("--now", `${100 * here}%`);
    const until = brief(tick?.window_end ?? "");
    const when = !tick ? (at ? `No tick at ${brief(at)} UTC` : "") : tick.window_start ? `${brief(tick.window_start)} to ${until} UTC` : `All events${until && ` to ${until} UTC`}`;
    say("when", when);
    Object.assign(element("scrub"), { ariaValueText: when, ariaValueNow: `${Math.round(100 * here)}` });
    const figures = place ? LANES.map(([name, value, format]) => [name, !tick || value(tick) === null ? "–" : format(value(tick) ?? 0)]) : [];
    const title = "Churn is how many ties joined or left the strong set at this tick.";
    update("figures", figures, () => figures.flatMap(([name = "", text = ""]) => [make("dt", { title }, name), make("dd", {}, text)]));
    this.#isStepping = false;
    if (!place) this.play(false);
    const by = Math.sign(this.#owed);
    this.#owed -= by;
    if (by) queueMicrotask(() => this.step(by));
  }
}
