// What the picture shows: the whole window, its communities folded, or what is around one node.

import { go, select, view } from "./address.js";
import { attributes, describe, described, get, nameOf } from "./api.js";
import { NO_GROUP, PALETTE, byCommunity } from "./colours.js";
import { Drawing } from "./drawing.js";
import { count, counted, element, field, fill, make, update } from "./lists.js";
import { csv, save } from "./save.js";

/** @import { Folded, Picture, Summary, Tie } from "./api.js" */
/** @import { Asking } from "./overview.js" */

/** With more nodes than this, communities are folded unless the user opens them. */
const FOLDED_NODES = 1500;
/** Finding the communities of a larger graph would hold up the first picture, and of the largest, every picture. */
const QUICK_TIES = 100_000;
const MOST_LIVE_TIES = 1_000_000;
const DRAWN_AROUND = 300;

export const drawing = new Drawing(element("drawing"));
/** What is drawn, as a table. @type {(string | number)[][]} */
let table = [];
let name = "ties";

element("arrange").onclick = () => drawing.rearrange();
element("png").onclick = () => drawing.image().toBlob((blob) => save(`${name}.png`, blob));
element("csv").onclick = () => save(`${name}.csv`, csv(table));
element("filters").onsubmit = (event) => event.preventDefault();
for (const part of ["labels", "weight", "role", "colour"]) element(part).onchange = () => go({ [part]: field(part).value });

/** The attribute that nodes are coloured by, or -1 for their communities. */
function colouredBy() {
  const { colour } = view();
  return colour ? attributes.columns.findIndex((column) => `:${column.name}` === colour) : (attributes.groups ?? -1);
}

export function showFilters() {
  const choices = [["community", "community"], ...attributes.columns.map((column) => [column.name, `:${column.name}`])];
  update("colour", choices, () => choices.map(([text, value]) => new Option(text, value)));
  for (const [part, value] of Object.entries({ ...view(), colour: choices[colouredBy() + 1]?.[1] ?? "" })) {
    if (["labels", "weight", "role", "colour"].includes(part) && document.activeElement !== element(part)) field(part).value = value;
  }
}

/**
 * @param {string} scene Nodes keep their places within one.
 * @param {Pick<Picture, "nodes" | "ties">} picture
 * @param {(tie: Picture["ties"][number]) => boolean} isShown The others only shape the layout.
 * @param {Tie[]} picked
 */
function draw(scene, { nodes, ties }, isShown, picked = []) {
  const column = colouredBy();
  const values = attributes.columns[column]?.values ?? [];
  const communities = byCommunity(nodes);
  const near = new Set(picked.flatMap(({ a, b }) => [a, b]));
  /** @param {string} node */
  const groupOf = (node) => described.get(node)?.values?.[column];
  // Groups that keep to themselves, as classes do, are laid out as such.
  const goesByGroup = values.length > 3 && ties.filter(({ a, b }) => groupOf(a) && groupOf(a) === groupOf(b)).length > 0.6 * ties.length;
  const dots = nodes.map(({ node, community, degree }) => {
    const group = groupOf(node);
    const cluster = goesByGroup && community ? values.indexOf(group ?? "") + 2 : community;
    const colour = (column < 0 ? communities.get(node) : PALETTE[values.indexOf(group ?? "")]) ?? NO_GROUP;
    const isFaint = near.size > 0 && !near.has(node);
    return { id: node, name: nameOf(node), cluster, group, colour, size: 0.8 + Math.log10(1 + degree) / 3, isFaint, open: () => select(node) };
  });
  /** @param {Tie} tie */
  const key = ({ a, b }) => JSON.stringify([a, b].sort());
  const keys = new Set(picked.map(key));
  const lines = ties.map((tie) => {
    const turned = tie.label === "strong" ? "joined" : "left";
    const kind = !isShown(tie) && !keys.has(key(tie)) ? "" : tie.turned ? turned : tie.label;
    return { source: tie.a, target: tie.b, kind, isTight: tie.label === "strong", width: keys.has(key(tie)) ? 1.6 : 1, isFaint: keys.size > 0 && !keys.has(key(tie)) };
  });
  drawing.show(scene, dots, lines);
  const drawn = ties.filter((_, at) => lines[at]?.kind);
  table = [["a", "b", "weight", "label", "name_a", "name_b"], ...drawn.map(({ a, b, weight, label }) => [a, b, weight, label, nameOf(a), nameOf(b)])];
  /** @type {(value: string, at: number) => Node} */
  const entry = (value, at) => {
    const dot = make("i", { className: "dot" });
    dot.style.background = PALETTE[at] ?? NO_GROUP;
    return make("li", {}, dot, make("bdi", {}, value));
  };
  update("groups", values, () => values.map(entry));
  return drawn.length;
}

/** @param {Folded} folded */
async function drawFolded({ communities, between }) {
  await describe(communities.map(({ hub }) => hub));
  const [largest, thickest] = [communities[0]?.size ?? 1, between[0]?.ties ?? 1];
  const rows = communities.map(({ community, name, size, hub }) => {
    return { id: hub, label: `Around ${nameOf(hub)}`, detail: counted(size, "node"), open: () => go({ community: name }), community, size };
  });
  // Specks that nothing joins would only push the rest into a corner.
  const joined = new Set(between.flatMap(({ a, b }) => [a, b]));
  const colours = byCommunity(communities.map(({ community, name }) => ({ node: name, community })));
  /** @param {number} rank */
  const named = (rank) => communities[rank - 1]?.name ?? "";
  const dots = rows.filter(({ community, size }) => joined.has(community) || 20 * size > largest).map(({ community, size, id, open }) => {
    return { id: named(community), name: `${nameOf(id)} + ${count(size - 1)}`, cluster: null, colour: colours.get(named(community)) ?? NO_GROUP, size: 1.2 + 4 * Math.sqrt(size / largest), open };
  });
  const lines = between.map(({ a, b, ties }) => ({ source: named(a), target: named(b), kind: "weak", width: 0.6 + (6 * ties) / thickest }));
  drawing.show("folded", dots, lines);
  table = [["community_a", "community_b", "ties", "strong_ties"], ...between.map(({ a, b, ties, strong_ties }) => [named(a), named(b), ties, strong_ties])];
  update("groups", [], () => []);
  fill("communities", rows);
}

/** @param {Summary} summary */
const sizeOf = ({ edges, nodes, strong_edges }) => `${counted(edges, "tie")} among ${counted(nodes, "node")}, ${count(strong_edges)} of them strong.`;

/**
 * Returns the tick that is drawn.
 * @param {Summary} summary
 * @param {Asking} asking
 */
export async function showGraph(summary, { graph, at, isLive, signal }) {
  const { labels, weight, role, fold, community } = view();
  const mayFold = !isLive || summary.edges <= MOST_LIVE_TIES;
  const isFolded = mayFold && !community && (fold ? fold === "yes" : summary.nodes > FOLDED_NODES && !role);
  element("fold").hidden = false;
  element("fold").textContent = community ? "All communities" : isFolded ? "Unfold" : "Fold";
  element("fold").onclick = () => go(community ? { community: "" } : { fold: isFolded ? "no" : "yes" });
  element("communities-part").hidden = !isFolded;
  name = `ties-${summary.window_end ?? "all"}`;
  const query = { at, weak: labels !== "", min_weight: weight, role, community_name: community };

  /** @param {boolean} communities */
  const drawTies = async (communities) => {
    /** @type {Picture | null} */
    const picture = await get([...graph, "picture"], { ...query, communities }, signal);
    signal.throwIfAborted();
    const { nodes = [], ties = [] } = picture ?? {};
    for (const node of attributes.total ? nodes : []) described.set(node.node, node);
    const drawn = draw(JSON.stringify([graph, role, community, communities]), { nodes, ties }, (tie) => labels === "all" || role !== "" || (tie.label === (labels || "strong")) || (!labels && !!tie.turned));
    const part = nodes.length < summary.nodes ? `${counted(drawn, "tie")} among ${count(nodes.length)} of the nodes${community && `, in community ${community}`}` : "";
    element("caption").textContent = `${sizeOf(summary)}${part && ` Drawn: ${part}.`}${communities || !mayFold ? "" : " Finding communities…"}`;
    element("caption").dataset.at = picture?.window_end ?? "";
    return picture?.window_end;
  };
  const isSlow = summary.edges > QUICK_TIES && !community;
  if (!mayFold) return drawTies(false);
  if (isSlow && !isLive) await drawTies(false);
  if (!isFolded) return drawTies(true);
  /** @type {Folded | null} */
  const folded = await get([...graph, "picture"], { ...query, fold: true }, signal);
  if (folded) await drawFolded(folded);
  element("caption").textContent = `${sizeOf(summary)} Each circle is a community: open one to see its ties.`;
  element("caption").dataset.at = folded?.window_end ?? "";
  return folded?.window_end;
}

/**
 * Returns the tick that is drawn.
 * @param {string} id
 * @param {Summary} summary
 * @param {Asking} asking
 * @param {Promise<Tie[]>} reasons The ties to pick out.
 */
export async function showAround(id, summary, { graph, at, signal }, reasons) {
  element("fold").hidden = true;
  /** @type {[{window_end: string | null, ties: Tie[]} | null, Tie[]]} */
  const [around, picked] = await Promise.all([get([...graph, "nodes", id, "neighborhood"], { at, limit: DRAWN_AROUND }, signal), reasons]);
  const { labels, weight } = view();
  const heavy = around?.ties.filter((tie) => tie.weight >= Number(weight)) ?? [];
  const ties = [...new Map([...heavy, ...picked].map((tie) => [JSON.stringify([tie.a, tie.b].sort()), tie])).values()];
  const ids = [...new Set(ties.flatMap(({ a, b }) => [a, b]))];
  await describe(ids);
  signal.throwIfAborted();
  const nodes = ids.map((node) => ({ node, community: null, degree: 6 }));
  name = `ties-around-${summary.window_end ?? "all"}`;
  draw(JSON.stringify([graph, id, view().why, view().other]), { nodes, ties }, (tie) => labels !== "weak" || tie.label === "weak", picked);
  element("caption").textContent = around ? `The heaviest ties around ${nameOf(id)}. The window has ${sizeOf(summary)}` : `${nameOf(id)} has no ties in this window.`;
  element("caption").dataset.at = summary.window_end ?? "";
  return around?.window_end ?? summary.window_end;
}
