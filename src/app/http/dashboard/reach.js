// On a node's page: whom it could have reached, who could have reached it, and the path in time to another.

import { go, select } from "./address.js";
import { describe, get, nameOf } from "./api.js";
import { annotate, clearing, element, fill, lengthOf, ownDate } from "./lists.js";
import { Part } from "./parts.js";
import { isAsked, toggle } from "./person.js";
import { coloursOf } from "./pictures.js";
import { colouredBy, present } from "./stage.js";
import { brief, count, counted, who, words } from "./words.js";

/** @import { View } from "./address.js" */
/** @import { Reach } from "./api.js" */
/** @import { Row } from "./lists.js" */
/** @import { Asking } from "./parts.js" */

const DRAWN = 400;
/** Each is a value of `why` in the address. With an `other`, one path is asked for. */
const DIRECTIONS = ["reach", "reached"];

export const reach = new Part(clearing("reach"));

/** @param {View} view */
export const asksForReach = (view) => DIRECTIONS.includes(view.why);

/** @param {View} view */
export function showReachButtons(view) {
  for (const why of DIRECTIONS) element(`${why}-button`).ariaPressed = `${isAsked(view, why)}`;
}

/**
 * @param {Asking} asking
 * @param {number} limit
 */
async function ask({ graph, at, view, signal }, limit) {
  if (view.other === view.node) throw new Error("A path needs two nodes: choose another.");
  /** @type {Reach | null} */
  const found = await get([...graph, "nodes", view.node, "reach"], { at, backward: view.why === "reached", to: view.other, limit }, signal);
  await describe([view.node, view.other, ...(found?.nodes.flatMap(({ node, via }) => [node, via]) ?? [])].filter(Boolean), signal);
  return found;
}

/**
 * @param {View} view
 * @param {Reach | null} found
 */
function verdict({ node, why, other }, found) {
  const isBackward = why === "reached";
  const [from, to] = isBackward ? [who(other), who(node)] : [who(node), who(other)];
  const rule = "along contacts in this window that are each later than the last";
  if (!found) return other ? words`${from} and ${to} are not both in this window.` : words`${who(node)} is not in this window.`;
  if (other && !found.path?.length) return words`Nothing could have passed from ${from} to ${to}, ${rule}.`;
  if (other) return words`Something could have passed from ${from} to ${to} by ${counted(found.path?.length ?? 0, "contact")}, each later than the last.`;
  const nodes = found.reached ? counted(found.reached, "node") : "nobody";
  return isBackward ? words`${nodes.replace("nobody", "Nobody")} could have reached ${who(node)}, ${rule}.` : words`${who(node)} could have reached ${nodes}, ${rule}.`;
}

/** @param {Asking} asking */
export async function showReach(asking) {
  const { view, at } = asking;
  const found = await ask(asking, view.other ? DRAWN : lengthOf("reach"));
  annotate("reach", verdict(view, found), ownDate(found, at));
  if (view.other) return fill("reach", found?.path?.map(({ src, dst, time }) => ({ id: dst, label: words`${who(src)} → ${who(dst)}`, detail: brief(time) })) ?? []);
  /** @type {Row[]} */
  const rows = (found?.nodes ?? []).map(({ node, steps, arrival, departure }) => {
    const action = { text: "Path", label: `The path in time with ${nameOf(node)}`, isOn: false, run: () => go({ other: node }) };
    return { id: node, detail: `${brief(view.why === "reached" ? departure : arrival)} · ${counted(steps, "step")}`, action };
  });
  fill("reach", rows, found?.total);
}

/** @param {Asking} asking */
export async function drawReach(asking) {
  const { graph, view } = asking;
  const found = await ask(asking, DRAWN);
  const toNeighbours = (found?.nodes ?? []).map(({ node, via, arrival, departure }) => (view.why === "reached" ? { src: node, dst: via, time: departure } : { src: via, dst: node, time: arrival }));
  const steps = view.other ? (found?.path ?? []) : toNeighbours;
  const nodes = [...new Set(steps.flatMap(({ src, dst }) => [src, dst]))].map((node) => ({ node, community: null }));
  const { colourOf, legend } = coloursOf(nodes, colouredBy(view));
  /** One path runs from left to right. @param {number} at */
  const start = (at) => (view.other ? { x: 36 * (at - nodes.length / 2), y: 0 } : {});
  const dots = nodes.map(({ node }, at) => ({ id: node, name: nameOf(node), cluster: null, colour: colourOf(node), size: 1.1, open: () => select(node), ...start(at) }));
  const lines = steps.map(({ src, dst }) => ({ source: src, target: dst, kind: "path", width: 1, isTight: !view.other }));
  const cut = !view.other && found && steps.length < found.total ? ` The first ${count(steps.length)} are drawn.` : "";
  const table = async () => [["src", "dst", "time", "name_src", "name_dst"], ...steps.map(({ src, dst, time }) => [src, dst, time, nameOf(src), nameOf(dst)])];
  present({
    graph: graph[1] ?? "",
    at: found?.window_end ?? null,
    caption: words`${verdict(view, found)}${cut}`,
    legend: steps.length ? [...legend, { text: "A contact on the way", sign: "line", look: "path" }] : [],
    picture: { scene: JSON.stringify([graph, view.node, view.why, view.other]), dots, lines },
    name: "reach",
    table,
  });
}

for (const why of DIRECTIONS) element(`${why}-button`).onclick = toggle(why);
