// Who talks to whom: a matrix of the groups, and one pair's figures, connectors and trend.

import { go } from "./address.js";
import { describe, get } from "./api.js";
import { annotate, clearing, fill, make, ownDate, say, shape, update } from "./lists.js";
import { whyNone } from "./overview.js";
import { Part } from "./parts.js";
import { present } from "./stage.js";
import { brief, count, counted, nodesOf, percent, words } from "./words.js";

/** @import { Groups, Tick } from "./api.js" */
/** @import { Asking } from "./parts.js" */

const IN_MATRIX = 16;
const TREND_POINTS = 40;

export const pair = new Part((note) => {
  clearing("connectors")(note);
  say("pair", "");
});
export const trend = new Part((note) => {
  say("trend-note", note);
  update("trend", null, () => []);
  if (!note) atTicks.clear();
});

/** The answers that a trend has fetched, which serve any other pair too. @type {Map<string, Groups | null>} */
const atTicks = new Map();

/** @type {(asking: Asking, at?: string) => Promise<Groups | null>} */
const ask = (asking, at = asking.at) => get([...asking.graph, "groups"], { at }, asking.signal);
/** @type {(found: Groups, group: string) => {name: string}} */
const called = (found, group) => ({ name: found.group_by ? group : `community ${group}` });
/** @param {number} weight */
const rounded = (weight) => count(weight >= 10 ? Math.round(weight) : weight);

/**
 * The weight between two groups, or within one, and what their activity alone would give. Null where it is not listed.
 * @param {Groups} found
 * @param {string} a
 * @param {string} b
 */
function between(found, a, b) {
  const [one, other] = [a, b].map((name) => found.groups.find(({ group }) => group === name));
  if (!one || !other) return found.groups.length < found.total_groups ? null : { weight: 0, expected: 0, listed: undefined };
  const listed = found.pairs.find((pair) => (pair.a === a && pair.b === b) || (pair.a === b && pair.b === a));
  if (a !== b && !listed && found.pairs.length < found.total_pairs) return null;
  const [first = 0, second = 0] = [one, other].map((group) => 2 * group.weight_inside + group.weight_outside);
  const expected = (first * second) / ((a === b ? 4 : 2) * found.total_weight) || 0;
  return { weight: a === b ? one.weight_inside : (listed?.weight ?? 0), expected: listed?.expected_weight ?? expected, listed };
}

/** @param {Asking} asking */
export async function drawGroups(asking) {
  const found = await ask(asking);
  if (!found) throw new Error(whyNone("groups", asking));
  const names = found.groups.slice(0, IN_MATRIX).map(({ group }) => group).sort((one, other) => one.localeCompare(other, "en", { numeric: true }));
  const cells = names.map((a) => names.map((b) => between(found, a, b)));
  // Most weight is inside the groups, and would leave all the rest pale.
  const heaviest = Math.max(...cells.flatMap((row, at) => row.filter((_, column) => column !== at)).map((cell) => cell?.weight ?? 0));
  const { a: chosenA, b: chosenB } = asking.view;
  /** @type {(a: string, b: string, cell: ReturnType<typeof between>) => Node} */
  const entry = (a, b, cell) => {
    const ariaLabel = `${a} and ${b}: ${cell ? `weight ${count(cell.weight)}` : "not listed"}`;
    const ariaPressed = `${(a === chosenA && b === chosenB) || (a === chosenB && b === chosenA)}`;
    const button = make("button", { type: "button", className: a === b ? "own" : "", ariaLabel, ariaPressed, onclick: () => go({ a, b }) }, cell ? rounded(cell.weight) : "?");
    if (a !== b) button.style.setProperty("--share", `${Math.round(55 * Math.sqrt((cell?.weight ?? 0) / (heaviest || 1)))}%`);
    return make("td", {}, button);
  };
  /** @type {(scope: string, name: string) => Node} */
  const head = (scope, name) => make("th", { scope, title: name }, make("bdi", {}, name));
  update("matrix", [names, cells, chosenA, chosenB], () => [
    make("thead", {}, make("tr", {}, make("td", {}), ...names.map((name) => head("col", name)))),
    make("tbody", {}, ...names.map((a, row) => make("tr", {}, head("row", a), ...names.map((b, column) => entry(a, b, cells[row]?.[column] ?? null))))),
  ]);
  const some = `${names.length < found.total_groups ? `the ${count(names.length)} largest of ` : ""}${counted(found.total_groups, "group")}`;
  const caption = words`The weight of the ties between ${some}, by ${{ name: found.group_by ?? "community" }}. Choose a pair for its trend and its connectors.`;
  const rows = found.pairs.map(({ a, b, weight, expected_weight, ties, strong_ties }) => [a, b, weight, expected_weight, ties, strong_ties]);
  const table = async () => [["a", "b", "weight", "expected_weight", "ties", "strong_ties"], ...rows];
  present({ graph: asking.graph[1] ?? "", at: found.window_end, caption, legend: [{ text: "Bluer for more weight. The diagonal has the weight inside each group.", sign: "", look: "" }], name: "groups", table });
}

/** @param {Asking} asking */
export async function showPair(asking) {
  const { a, b } = asking.view;
  const found = await ask(asking);
  if (!found) throw new Error(whyNone("groups", asking));
  const cell = between(found, a, b);
  const connectors = cell?.listed?.connectors ?? [];
  await describe(connectors.map(({ node }) => node), asking.signal);
  say("pair", a === b ? words`Within ${called(found, a)}` : words`${called(found, a)} and ${called(found, b)}`);
  const absent = [a, b].find((name) => cell && !found.groups.some(({ group }) => group === name));
  if (absent !== undefined) return clearing("connectors")(words`${called(found, absent)} has no tie in this window.`);
  const ties = cell?.listed ? ` on ${counted(cell.listed.ties, "tie")}, ${count(cell.listed.strong_ties)} of them strong` : "";
  const figures = cell && `${cell.weight ? `Weight ${count(cell.weight)}${ties}` : "No contact"}. Their activity alone would give ${rounded(cell.expected)}.`;
  annotate("connectors", `${figures ?? "This pair is not among those that are listed."}${connectors.length ? " These carry most of it:" : ""}`, ownDate(found, asking.at));
  fill("connectors", connectors.map(({ node, group, share }) => ({ id: node, detail: words`${percent(share)}, in ${called(found, group)}` })));
}

/**
 * Asks about one tick after another, and draws what it has so far.
 * @param {Asking} asking
 * @param {Tick[]} ticks
 */
export async function showTrend(asking, ticks) {
  const { a, b } = asking.view;
  if (!asking.status.has_past) return say("trend-note", "For its trend, start the daemon with --keep.");
  if (ticks.length < 2) return say("trend-note", "");
  // Communities that are found on request are named in the order of the requests.
  if (!asking.status.is_live && (await ask(asking))?.group_by === null) return say("trend-note", "Here a community's number holds for one tick only. For a trend, name the groups with --nodes and --group-by.");
  // Counted from the first tick, and in steps that double, so that a new tick leaves the others' answers in use.
  const step = 2 ** Math.ceil(Math.log2(Math.max(ticks.length / TREND_POINTS, 1)));
  const wanted = ticks.filter((_, at) => at % step === 0 || at === ticks.length - 1);
  for (const at of atTicks.keys()) if (!wanted.some((tick) => tick.window_end === at)) atTicks.delete(at);
  /** @type {Map<string, {weight: number, expected: number}>} */
  const points = new Map();
  for (const [index, { window_end, edges }] of wanted.entries()) {
    const at = window_end ?? "";
    const isKnown = atTicks.has(at);
    const found = !edges ? null : (atTicks.get(at) ?? (await ask(asking, at)));
    if (found && index < wanted.length - 1) atTicks.set(at, found);
    const cell = edges ? found && between(found, a, b) : { weight: 0, expected: 0 };
    if (cell) points.set(found?.window_end ?? at, cell);
    const isDone = index === wanted.length - 1;
    if (!isKnown || isDone) plot([...points].sort(([one], [other]) => Date.parse(one) - Date.parse(other)), wanted, isDone);
  }
}

/**
 * @param {[string, {weight: number, expected: number}][]} points
 * @param {Tick[]} ticks
 * @param {boolean} isDone
 */
function plot(points, ticks, isDone) {
  const [first = "", last = ""] = [ticks[0], ticks.at(-1)].map((tick) => tick?.window_end ?? "");
  const peak = points.reduce((best, point) => (point[1].weight > (best?.[1].weight ?? 0) ? point : best), points[0]);
  const top = peak?.[1].weight || 1;
  /** @type {(time: string, weight: number) => [number, number]} */
  const place = (time, weight) => [4 + (312 * (Date.parse(time) - Date.parse(first))) / (Date.parse(last) - Date.parse(first) || 1), 76 - (70 * weight) / top];
  /** @param {(typeof points)[number]} point */
  const dot = ([at, { weight, expected }]) => {
    const [cx, cy] = place(at, weight);
    const circle = shape("circle", { cx, cy, r: 3, "data-at": at, "data-weight": weight }, shape("title", {}, new Text(`${brief(at)}: ${count(weight)}, where ${rounded(expected)} is expected`)));
    circle.onclick = () => go({ at });
    return circle;
  };
  update("trend", [points, first, last], () => [
    shape("svg", { viewBox: "0 0 320 80", role: "img", "aria-labelledby": "trend-note" }, shape("line", { x2: 320, y1: 76, y2: 76 }), shape("polyline", { points: points.map(([at, { weight }]) => place(at, weight)).join(" ") }), ...points.map(dot)),
    make("p", { className: "note axis" }, ...[first, last].map((end) => make("span", {}, ...nodesOf(brief(end))))),
  ]);
  const highest = peak?.[1].weight ? `Its weight in ${counted(points.length, "window")}. The highest is ${count(top)}, at ${brief(peak[0])}.` : `It has no weight in ${counted(points.length, "window")}.`;
  say("trend-note", `${highest}${isDone ? "" : " More are on their way…"}`);
}
