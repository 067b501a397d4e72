// Pictures of one window: all of it, its communities folded, or what is around one node.

import { go, select } from "./address.js";
import { attributes, describe, described, get, nameOf } from "./api.js";
import { NO_GROUP, PALETTE, byCommunity } from "./colours.js";
import { LONGEST_LIST, element, fill } from "./lists.js";
import { colouredBy, present } from "./stage.js";
import { count, counted, who, words } from "./words.js";

/** @import { View } from "./address.js" */
/** @import { Folded, Picture, Query, Size, Tick, Tie } from "./api.js" */
/** @import { Asking } from "./parts.js" */
/** @import { Key } from "./stage.js" */
/** @import { Words } from "./words.js" */

/** With more nodes than this, communities are folded unless the user opens them. */
const FOLDED_NODES = 1500;
/** Finding the communities of a larger graph would hold up the first picture, and of the largest, every picture. */
const QUICK_TIES = 100_000;
const MOST_LIVE_TIES = 1_000_000;
const MOST_SAVED = 500_000;

/** @type {Record<string, string>} */
const LINES = { strong: "Strong", weak: "Weak", joined: "Just turned strong", left: "Just turned weak", suggested: "Recommended" };
/** @type {Key[]} */
const MARKS = ["Spanner", "Broker", "Effector"].map((text) => ({ text, sign: "mark", look: text.toLowerCase() }));

/**
 * Which picture the address asks for, and the filters that act on it.
 * @param {View} view
 * @param {Tick} tick
 * @param {boolean} isPresent
 */
export function planOf(view, tick, isPresent) {
  const mayFold = !view.node && (!isPresent || tick.edges <= MOST_LIVE_TIES);
  const isFolded = mayFold && !view.community && (view.fold ? view.fold === "yes" : tick.nodes > FOLDED_NODES && !view.role);
  const labels = ["strong", "weak", "all"].includes(view.labels) ? view.labels : isFolded || view.node ? "all" : "strong";
  const weight = Number(view.weight) > 0 ? view.weight : "";
  /** @type {Partial<View>} */
  const filters = { labels, weight, ...(view.node ? {} : { role: view.role }), ...(isFolded ? {} : { colour: view.colour }) };
  /** @type {Query} */
  const query = { label: labels === "all" ? "" : labels, min_weight: weight, role: filters.role ?? "", community_of: view.node ? "" : view.community };
  return { mayFold, isFolded, filters, query, isSlow: tick.edges > QUICK_TIES };
}

/** @typedef {ReturnType<typeof planOf>} Plan */

/** @param {Size} size */
const sizeOf = ({ edges, nodes, strong_edges }) => `${counted(edges, "tie")} among ${counted(nodes, "node")}, ${count(strong_edges)} of them strong.`;

/** What passes the filters, as in "3 weak ties of weight 2 or more". @type {(total: number, query: Query) => string} */
function passing(total, { label, min_weight, role }) {
  return [counted(total, `${label} tie`.trim()), role && `of ${role}s`, min_weight && `of weight ${min_weight} or more`].filter(Boolean).join(" ");
}

/** @param {Tie[]} ties */
const tableOf = (ties) => [["a", "b", "weight", "label", "name_a", "name_b"], ...ties.map(({ a, b, weight, label }) => [a, b, weight, label, nameOf(a), nameOf(b)])];

/**
 * The colour of each node, and the legend for those that are in use.
 * @param {{node: string, community: number | null}[]} nodes
 * @param {number} column
 */
export function coloursOf(nodes, column) {
  const values = attributes.columns[column]?.values ?? [];
  const communities = byCommunity(nodes);
  /** @param {string} node */
  const groupOf = (node) => described.get(node)?.values?.[column];
  /** @param {string} node */
  const colourOf = (node) => (column < 0 ? communities.get(node) : PALETTE[values.indexOf(groupOf(node) ?? "")]) ?? NO_GROUP;
  const used = new Set(nodes.map(({ node }) => colourOf(node)));
  /** @type {Key[]} */
  const keys = [...values, "other"].map((text, at) => ({ text, sign: "dot", look: (at < values.length && PALETTE[at]) || NO_GROUP }));
  /** @type {Key[]} */
  const legend = column >= 0 ? keys.filter(({ look }) => used.has(look)) : communities.size ? [{ text: "Colours are communities", sign: "", look: "" }] : [];
  return { values, groupOf, colourOf, legend };
}

/**
 * @param {string} scene Nodes keep their places within one.
 * @param {Pick<Picture, "nodes" | "ties">} picture
 * @param {(tie: Picture["ties"][number]) => boolean} isShown The others only shape the layout.
 * @param {Asking} asking
 * @param {Tie[]} picked
 */
function layOut(scene, { nodes, ties }, isShown, { view, status }, picked = []) {
  const { values, groupOf, colourOf, legend } = coloursOf(nodes, colouredBy(view));
  const near = new Set(picked.flatMap(({ a, b }) => [a, b]));
  // Groups that keep to themselves, as classes do, are laid out as such.
  const goesByGroup = values.length > 3 && ties.filter(({ a, b }) => groupOf(a) && groupOf(a) === groupOf(b)).length > 0.6 * ties.length;
  const dots = nodes.map(({ node, community, degree }) => {
    const group = groupOf(node);
    const cluster = view.node ? null : goesByGroup && community ? values.indexOf(group ?? "") + 2 : community;
    const size = view.node ? 1.1 : 0.8 + Math.log10(1 + degree) / 3;
    return { id: node, name: nameOf(node), cluster, group, colour: colourOf(node), size, isFaint: near.size > 0 && !near.has(node), open: () => select(node) };
  });
  const keys = new Set(picked.map(keyOf));
  const lines = ties.map((tie) => {
    const turned = tie.label === "strong" ? "joined" : "left";
    const isPicked = keys.has(keyOf(tie));
    const kind = !isShown(tie) && !isPicked ? "" : tie.turned ? turned : tie.label;
    return { source: tie.a, target: tie.b, kind, isTight: tie.label === "strong", width: isPicked ? 1.6 : 1, isFaint: keys.size > 0 && !isPicked };
  });
  const kinds = new Set(lines.map(({ kind }) => kind));
  for (const [look, text] of Object.entries(LINES)) if (kinds.has(look)) legend.push({ text, sign: "line", look });
  legend.push(...MARKS.filter(({ look }) => `${look}s` in status.analyses));
  return { picture: { scene, dots, lines }, legend };
}

/** @param {Tie} tie */
const keyOf = ({ a, b }) => JSON.stringify([a, b].sort());

/**
 * All ties of one tick that pass the filters, however few of them are drawn.
 * @param {Asking} asking
 * @param {Query} query
 * @param {string | null} tick
 */
async function allTies({ graph, at, signal }, query, tick) {
  /** @type {Tie[]} */
  const ties = [];
  for (let total = 1; ties.length < Math.min(total, MOST_SAVED); ) {
    /** @type {{window_end: string | null, total: number, ties: Tie[]} | null} */
    const page = await get([...graph, "ties"], { ...query, at: at || (tick ?? ""), offset: ties.length, limit: LONGEST_LIST }, signal);
    if (!page || (page.window_end ?? "") > (tick ?? "")) throw new Error("The window has moved on: try again, or start the daemon with --keep.");
    ties.push(...page.ties);
    total = page.total;
  }
  await describe(ties.flatMap(({ a, b }) => [a, b]), signal);
  return ties;
}

/**
 * @param {Asking} asking
 * @param {Plan} plan
 * @param {boolean} communities Whether they are looked for.
 */
async function showTies(asking, { query, mayFold }, communities) {
  const { graph, at, view, signal } = asking;
  /** @type {Picture | null} */
  const picture = await get([...graph, "picture"], { ...query, at, weak: !query.label, communities }, signal);
  if (!picture) throw new Error(query.role ? `This tick has no ${query.role}s to draw the ties of.` : "This window is gone.");
  for (const node of attributes.total ? picture.nodes : []) described.set(node.node, node);
  await describe(view.community ? [view.community] : [], signal);
  /** @param {Tie} tie */
  const passes = (tie) => !query.label || tie.label === query.label;
  const scene = JSON.stringify([graph, view.role, view.community, communities]);
  const laid = layOut(scene, picture, (tie) => passes(tie) || (query.label === "strong" && !!tie.turned), asking);
  const drawn = picture.ties.filter(passes);
  const within = !view.community ? [] : picture.community ? words` within the community of ${who(view.community)}, which has ${counted(picture.community.size, "node")}` : null;
  const isCut = drawn.length < picture.total;
  const saved = picture.total > MOST_SAVED ? ` CSV saves the heaviest ${count(MOST_SAVED)}.` : " CSV saves them all.";
  const part = within ? words`Drawn: ${isCut ? `${count(drawn.length)} of the ` : ""}${passing(picture.total, query)}${within}.${isCut ? saved : ""}` : words`${who(view.community)} has no tie in this window, and so no community.`;
  const caption = words`${sizeOf(picture.window)} ${part}${communities || !mayFold ? "" : " Finding communities…"}`;
  /** @param {AbortSignal} signal */
  const table = async (signal) => tableOf(isCut ? await allTies({ ...asking, signal }, query, picture.window_end) : drawn);
  present({ ...laid, graph: graph[1] ?? "", at: picture.window_end, caption, name: "ties", table });
}

/**
 * @param {Asking} asking
 * @param {Plan} plan
 */
async function showFolded({ graph, at, signal }, { query }) {
  /** @type {Folded | null} */
  const folded = await get([...graph, "picture"], { ...query, at, fold: true }, signal);
  if (!folded) throw new Error(query.role ? `This tick has no ${query.role}s to draw the ties of.` : "This window is gone.");
  const { communities, between, total, total_communities } = folded;
  await describe(communities.map(({ hub }) => hub), signal);
  const [largest, thickest] = [communities[0]?.size ?? 1, between[0]?.ties ?? 1];
  const colours = byCommunity(communities.map(({ community, name }) => ({ node: name, community })));
  const circles = communities.map(({ name, size, hub }) => {
    return { id: name, name: `${nameOf(hub)} + ${count(size - 1)}`, cluster: null, colour: colours.get(name) ?? NO_GROUP, size: 1.2 + 4 * Math.sqrt(size / largest), open: () => go({ community: hub }) };
  });
  // Specks that nothing joins would only push the rest into a corner.
  const joined = new Set(between.flatMap(({ a, b }) => [a, b]));
  const dots = circles.filter((_, at) => joined.has(at + 1) || 20 * (communities[at]?.size ?? 0) > largest);
  const lines = between.map(({ a, b, ties }) => ({ source: circles[a - 1]?.id ?? "", target: circles[b - 1]?.id ?? "", kind: "weak", width: 0.6 + (6 * ties) / thickest }));
  const rows = between.map(({ a, b, ties, strong_ties }) => [circles[a - 1]?.name ?? "", circles[b - 1]?.name ?? "", ties, strong_ties, circles[a - 1]?.id ?? "", circles[b - 1]?.id ?? ""]);
  const some = `${dots.length < total_communities ? `${count(dots.length)} of the ` : ""}${counted(total_communities, "community", "communities")}`;
  const cut = between.length < total ? `, for the ${count(between.length)} thickest of ${count(total)} lines` : "";
  const caption = words`${sizeOf(folded.window)} Drawn: ${some}, and the ${passing(2, query).slice(2)} between them${cut}. Open one to see its own ties.`;
  /** @type {Key[]} */
  const legend = [{ text: "A community is named after its best connected node", sign: "", look: "" }, { text: "Thicker for more ties", sign: "line", look: "weak" }];
  const table = async () => [["community_a", "community_b", "ties", "strong_ties", "number_a", "number_b"], ...rows];
  present({ graph: graph[1] ?? "", at: folded.window_end, caption, legend, picture: { scene: "folded", dots, lines }, name: "communities", table });
  element("communities-part").hidden = false;
  fill("communities", circles.map(({ id, open }, at) => ({ id, label: words`${who(communities[at]?.hub ?? "")} + ${count((communities[at]?.size ?? 1) - 1)}`, open })));
}

/**
 * @param {Asking} asking
 * @param {Plan} plan
 */
export async function showWhole(asking, plan) {
  if (!plan.mayFold) return showTies(asking, plan, false);
  if (plan.isSlow && asking.at && !asking.view.community && !plan.isFolded) await showTies(asking, plan, false);
  return plan.isFolded ? showFolded(asking, plan) : showTies(asking, plan, true);
}

/**
 * @param {Asking} asking
 * @param {Plan} plan
 * @param {Promise<Tie[]>} reasons The ties to pick out, whatever the filters say.
 */
export async function showAround(asking, { query, isSlow }, reasons) {
  const { graph, at, view, signal } = asking;
  /** @type {[Picture | null, Tie[]]} */
  const [around, picked] = await Promise.all([get([...graph, "picture"], { ...query, at, node: view.node, communities: !isSlow && colouredBy(view) < 0 }, signal), reasons]);
  if (!around) throw new Error("This window is gone.");
  const ties = [...new Map([...picked, ...around.ties].map((tie) => [keyOf(tie), tie])).values()];
  const known = new Map(around.nodes.map((node) => [node.node, node]));
  const ids = [...new Set(ties.flatMap(({ a, b }) => [a, b]))];
  await describe([view.node, ...ids], signal);
  const nodes = ids.map((node) => known.get(node) ?? { node, community: null, degree: 1 });
  const laid = layOut(JSON.stringify([graph, view.node, view.why, view.other]), { nodes, ties }, () => true, asking, picked);
  const own = around.ties.filter(({ a, b }) => a === view.node || b === view.node).length;
  const others = around.ties.length - own;
  /** @type {Words} */
  const part = around.total
    ? words`Drawn: ${own < around.total ? `${count(own)} of the ` : ""}${passing(around.total, query)} of ${who(view.node)}${others ? `, and ${count(others)} more near it` : ""}.`
    : words`${who(view.node)} has ${passing(0, query).replace("0", "no")} in this window.`;
  const caption = words`${sizeOf(around.window)} ${part}${picked.length ? " The ties that give the reason stand out, whatever the filters." : ""}`;
  const table = async () => tableOf(ties.filter(({ label }) => label !== "suggested"));
  present({ ...laid, graph: graph[1] ?? "", at: around.window_end, caption, name: "ties-around", table });
}
