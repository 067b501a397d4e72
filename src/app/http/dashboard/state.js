// The one state that the whole page is drawn from. This works it out from the address and the server, and draws nothing.

import { view } from "./address.js";
import { Busy, Locked, Unreachable, getOnce, setAttributes } from "./api.js";
import { count, counted, date, due, words } from "./words.js";

/** @import { View } from "./address.js" */
/** @import { Gap, Moment, Status, Summary, Tick } from "./api.js" */
/** @import { Words } from "./words.js" */

/**
 * What is known of a graph that has had ticks.
 * @typedef {object} Place
 * @property {Status} status
 * @property {View} view The address, as it was when this was worked out.
 * @property {string} graph
 * @property {{name: string, isQuiet: boolean}[]} graphs
 * @property {{windows: Tick[], gaps: Gap[]}} plotted At most some thousands of the ticks.
 * @property {Moment} moment
 */
/** @typedef {{text: string, to: Partial<View>}} Offer */
/**
 * @typedef {{kind: "locked", says: string}
 *   | {kind: "unreachable", says: string}
 *   | {kind: "waiting", status: Status, says: string}
 *   | Place & {kind: "empty", says: Words, offers: Offer[]}
 *   | Place & {kind: "tick", tick: Tick}} State
 */

const PLOTTED_TICKS = 5000;
const LISTED_GRAPHS = 1000;
const OFFERED_GRAPHS = 8;
/** What goes through the whole history is asked for again only after so many times as long as it took. */
const REST_FACTOR = 10;

/** @type {Map<string, {subject: string, version: unknown, until: number, value: any}>} */
const cache = new Map();
let run = "";
/** The graph that is shown while the address names none. It stays the same when it goes quiet. */
let usualGraph = "";

/**
 * @template T
 * @param {string} name
 * @param {string} subject
 * @param {unknown} version
 * @param {number} restFactor
 * @param {() => Promise<T>} ask
 * @returns {Promise<T>}
 */
async function cached(name, subject, version, restFactor, ask) {
  const [known, started] = [cache.get(name), performance.now()];
  if (known?.subject === subject && (known.version === version || started < known.until)) return known.value;
  const value = await ask();
  cache.set(name, { subject, version, until: started + restFactor * (performance.now() - started), value });
  return value;
}

/**
 * @param {unknown} error
 * @returns {State}
 */
export function stateAfter(error) {
  run = "";
  cache.clear();
  setAttributes(null);
  const says = error instanceof Error ? error.message : "";
  return error instanceof Locked ? { kind: "locked", says } : { kind: "unreachable", says };
}

/** Why no graph has had a tick. @param {Status} status */
function whyWaiting({ is_live, has_ended, why_not_ready, events, skipped, most_skipped, next_tick }) {
  if (!events && skipped) return `No row could be used so far: ${count(skipped)} skipped, most as ${most_skipped}. The log says why.`;
  if (!is_live) return has_ended ? "There are no events to look at." : "The input is being read, and has had no tick yet.";
  if (why_not_ready) return `The daemon is not ready: ${why_not_ready}.`;
  if (!events) return "No event has come yet.";
  return `${counted(events, "event")} so far. ${next_tick ? `The first tick is at ${due(next_tick)}.` : "The only tick is at the end of the input."}`;
}

/**
 * Why there is nothing to draw, and where there is something. Null if there is something here.
 * @param {Place} place
 * @returns {{says: Words, offers: Offer[]} | null}
 */
function emptiness({ status, view, graph, graphs, moment: { at, tick, source, gap, earlier, later } }) {
  if (tick?.edges && source) return null;
  /** @type {(text: string, at: string | null) => Offer[]} */
  const jump = (text, at) => (at ? [{ text: `${text}: ${date(at)}`, to: { at } }] : []);
  const name = graphs.length > 1 || graph !== "default" ? words`The graph ${{ name: graph }}` : words`The graph`;
  const near = [...jump("The tick before", earlier), ...jump("The next tick", later)];
  const others = graphs.filter((other) => other.name !== graph && !other.isQuiet).slice(0, OFFERED_GRAPHS);
  const elsewhere = others.map((other) => ({ text: other.name, to: { graph: other.name, at: "", node: "", finding: "", community: "" } }));
  const isNow = status.is_live && !view.at;
  const end = tick?.window_end ? date(tick.window_end) : "";
  if (gap) return { says: words`Nothing is kept of the time from ${date(gap.from)} ${gap.until ? `until ${date(gap.until)}` : "on"}: the history has a gap.`, offers: near };
  if (!tick && later && !earlier) return { says: words`${name} has no tick as early as ${date(at ?? later)}.`, offers: jump("The first tick", later) };
  if (!tick && at && (earlier || later)) return { says: words`${name} had no events in the window at ${date(at)}.`, offers: near };
  if (!tick) return { says: words`${name} has had no tick${status.shards.length ? " on this instance" : ""}.`, offers: elsewhere };
  if (!tick.edges && isNow) return { says: words`${name} has had no tie in its window since ${end}.`, offers: [...elsewhere, ...(status.has_past ? jump("Its last tick before that", earlier) : [])] };
  if (!tick.edges) return { says: words`${name} has no tie in its window from ${end}${later ? ` until ${date(later)}` : " on"}.`, offers: near };
  if (isNow) return { says: words`${name} is not in this daemon's window now. Its last tick here was at ${end}.`, offers: [...elsewhere, ...(status.has_past ? jump("That tick", tick.window_end) : [])] };
  return { says: words`Of the tick at ${end}, only the figures on the timeline were kept. ${status.has_past ? "The daemon ran without --keep then." : "For past ties, start the daemon with --keep."}`, offers: status.has_past ? near : [] };
}

/**
 * @param {Status} status
 * @param {AbortSignal} signal
 * @returns {Promise<State>}
 */
export async function stateOf(status, signal) {
  const asked = view();
  if (status.run !== run) {
    cache.clear();
    setAttributes(await getOnce(["attributes"], {}, signal));
    [run, usualGraph] = [status.run, ""];
  }
  /** @type {(ever: boolean) => Promise<Summary[]>} */
  const list = async (ever) => /** @type {{graphs: Summary[]} | null} */ (await getOnce(["graphs"], { ever, limit: LISTED_GRAPHS }, signal))?.graphs ?? [];
  let present;
  try {
    present = status.is_live ? await cached("present", "", status, 0, () => list(false)) : null;
  } catch (error) {
    if (!(error instanceof Busy)) throw error;
    return { kind: "waiting", status, says: status.why_not_ready ? whyWaiting({ ...status, skipped: 0 }) : error.message };
  }
  const ended = `${status.has_ended}`;
  const ever = await cached("ever", ended, status.last_tick, REST_FACTOR, () => list(true));
  const isPresent = new Set((present ?? ever).map(({ graph }) => graph));
  const names = [...new Set([...isPresent, ...ever.map(({ graph }) => graph)])];
  if (!names.length) return { kind: "waiting", status, says: whyWaiting(status) };
  usualGraph ||= names[0] ?? "";
  const graph = asked.graph || usualGraph;
  const graphs = [...new Set([...names, graph])].sort().map((name) => ({ name, isQuiet: !isPresent.has(name) }));

  const version = `${status.last_tick} ${present?.find((summary) => summary.graph === graph)?.window_end}`;
  const plot = async () => (await getOnce(["graphs", graph, "windows"], { spread: PLOTTED_TICKS, limit: PLOTTED_TICKS }, signal)) ?? { windows: [], gaps: [] };
  /** @type {Place["plotted"]} */
  const plotted = await cached("plotted", `${ended} ${graph}`, version, REST_FACTOR, plot);
  // History opens at the tick with most ties.
  const busiest = status.is_live ? null : plotted.windows.reduce((best, tick) => (tick.edges > (best?.edges ?? 0) ? tick : best), plotted.windows[0]);
  const at = asked.at || (busiest?.window_end ?? "");
  const nowhere = { at: null, tick: null, source: null, gap: null, earlier: null, later: null };
  /** @type {Place} */
  const place = { status, view: asked, graph, graphs, plotted, moment: nowhere };
  try {
    const look = async () => (await getOnce(["graphs", graph, "tick"], { at }, signal)) ?? nowhere;
    place.moment = await cached("moment", JSON.stringify([graph, at, ended]), status.has_ended || status, 0, look);
  } catch (error) {
    if (signal.aborted || [Locked, Unreachable, Busy].some((kind) => error instanceof kind)) throw error;
    const says = words`${{ name: at }} is no time. Write one as 2024-03-21 14:30, which is taken as UTC, or with a zone.`;
    return { ...place, kind: "empty", says, offers: [{ text: status.is_live ? "Back to now" : "The busiest tick", to: { at: "" } }] };
  }
  const empty = emptiness(place);
  return empty || !place.moment.tick ? { ...place, kind: "empty", says: [], offers: [], ...empty } : { ...place, kind: "tick", tick: place.moment.tick };
}
