// One node's page: its ties and why they are weak, its roles, its links, and its story through time.

import { go, view } from "./address.js";
import { attributes, describe, described, get, nameOf, pause } from "./api.js";
import { LONGEST_LIST, annotate, clearing, element, fill, lengthOf, make, ownDate, say, update } from "./lists.js";
import { Part } from "./parts.js";
import { apart, brief, count, counted, duration, percent, who, words } from "./words.js";

/** @import { View } from "./address.js" */
/** @import { Links, NodeTies, Reasons, Story, Tie } from "./api.js" */
/** @import { Row } from "./lists.js" */
/** @import { Role } from "./overview.js" */
/** @import { Asking } from "./parts.js" */
/** @import { Timeline } from "./timeline.js" */
/** @import { Words } from "./words.js" */

const DRAWN_REASONS = 400;
/** So many rivals of a weak tie, and common neighbours of a link, are named. */
const NAMED = 3;
const NAMED_IN_COMMON = 8;
/** A weak tie with this share of its rivals' weight is a close call. */
const CLOSE = 0.8;
const QUESTIONS = { spanner: "Spanner: who depends on it", broker: "Broker: whom it reaches", effector: "Effector: its cascade" };

/** @type {(view: View, why: string, other?: string) => boolean} */
export const isAsked = (view, why, other = "") => view.why === why && view.other === other;
/** @type {(why: string, other?: string) => () => void} */
export const toggle = (why, other = "") => () => go(isAsked(view(), why, other) ? { why: "", other: "" } : { why, other });

export const heading = new Part(() => ["node", "about"].forEach((id) => say(id, "")));
export const ties = new Part(clearing("ties"));
export const reasons = new Part(clearing("reasons"));
export const links = new Part(clearing("links"));
export const story = new Part((note) => {
  clearing("story")(note);
  fill("story-roles", []);
});

/** @param {Asking} asking */
export async function showHeading({ view: { node }, signal }) {
  await describe([node], signal);
  const values = attributes.columns.flatMap(({ name }, at) => (described.get(node)?.values?.[at] ? [words`${{ name }}: ${{ name: described.get(node)?.values?.[at] ?? "" }}`] : []));
  say("node", [who(node)]);
  say("about", [...(nameOf(node) === node ? [] : [[{ name: node }]]), ...values].flatMap((part, at) => [at ? " · " : "", ...part]));
}

/** @param {Role[]} roles */
export function showRoles(roles) {
  /** @param {Role} role */
  const chip = (role) => make("button", { type: "button", className: "chip", ariaPressed: `${isAsked(view(), role)}`, onclick: toggle(role) }, make("i", { className: `mark ${role}` }), QUESTIONS[role]);
  update("roles", [roles, view().why], () => roles.map(chip));
}

/**
 * @param {string} id
 * @param {NodeTies["ties"][number]} tie
 * @returns {Words}
 */
function whyWeak(id, { node, weight, blocked_by = [], blocking_ties = 0, blocking_weight = 0 }) {
  if (!blocked_by.length) return ["No strong tie stands in its way: it has no weight, or this labelling has not taken it up."];
  const clauses = blocked_by.slice(0, NAMED).flatMap(({ center, other, strong_weight }) => {
    return words` ${who(center)} is strongly tied to ${who(other)} (${count(strong_weight)}), who has no tie with ${who(center === id ? node : id)}.`;
  });
  const price = `Making this tie (${count(weight)}) strong would turn ${counted(blocking_ties, "strong tie")} weak, of weight ${count(blocking_weight)}.`;
  const call = weight > blocking_weight ? " This is a close call: it even outweighs them, but the labels are not always the very best." : " This is a close call, which a little more contact would turn.";
  return words`A node's strong contacts must know each other.${clauses} ${price}${weight >= CLOSE * blocking_weight ? call : ""}`;
}

/**
 * @param {Asking} asking
 */
async function tiesOf({ graph, at, view, signal }) {
  /** @type {(limit: number) => Promise<NodeTies | null>} */
  const first = (limit) => get([...graph, "nodes", view.node, "ties"], { at, limit, reasons: true }, signal);
  const found = await first(lengthOf("ties"));
  if (found && view.why === "weak" && found.total > found.ties.length && !found.ties.some(({ node }) => node === view.other)) {
    // An address can ask about a tie beyond the first rows, which then takes the last of them.
    const later = (await first(LONGEST_LIST))?.ties.find(({ node }) => node === view.other);
    if (later) found.ties.splice(-1, 1, later);
  }
  return { found, asked: found?.ties.find(({ node, label }) => label === "weak" && isAsked(view, "weak", node)) };
}

/** @param {Asking} asking */
export async function showTies(asking) {
  const { found, asked } = await tiesOf(asking);
  const listed = found?.ties ?? [];
  await describe([asking.view.node, ...listed.map(({ node }) => node), ...(asked?.blocked_by?.slice(0, NAMED).map(({ other }) => other) ?? [])], asking.signal);
  const rows = listed.map((tie) => {
    /** @type {Row} */
    const row = { id: tie.node, detail: `${tie.label} · ${count(tie.weight)}`, line: tie.label };
    if (tie.label === "weak") row.action = { text: "Why?", label: `Why is the tie with ${nameOf(tie.node)} weak?`, isOn: tie === asked, run: toggle("weak", tie.node) };
    if (tie === asked) row.below = whyWeak(asking.view.node, tie);
    return row;
  });
  annotate("ties", found?.total ? `${count(found.total)} in all, the heaviest first.` : "This node has no ties in this window.", ownDate(found, asking.at));
  fill("ties", rows, found?.total);
}

/**
 * @param {Asking} asking
 * @param {number} limit
 * @returns {Promise<Reasons | null>}
 */
const reasonsOf = ({ graph, at, view, signal }, limit) => get([...graph, "nodes", view.node, "reasons"], { at, role: view.why, other: view.other, limit }, signal);

/** @param {View} view */
export const asksForRole = (view) => Object.hasOwn(QUESTIONS, view.why);

/**
 * The ties that give the reason for whatever is asked about.
 * @param {Asking} asking
 * @returns {Promise<Tie[]>}
 */
export async function pickedTies(asking) {
  const { node, why, other } = asking.view;
  if (why === "weak") {
    const { asked } = await tiesOf(asking);
    const rivals = asked?.blocked_by?.slice(0, NAMED).map(({ center, other, strong_weight }) => ({ a: center, b: other, weight: strong_weight, label: "strong" })) ?? [];
    return asked ? [{ a: node, b: other, weight: asked.weight, label: "weak" }, ...rivals] : [];
  }
  const found = why === "link" || asksForRole(asking.view) ? await reasonsOf(asking, DRAWN_REASONS) : null;
  return [...(found && why === "link" ? [{ a: node, b: other, weight: 0, label: "suggested" }] : []), ...(found?.nodes.flatMap(({ ties }) => ties) ?? [])];
}

/** @param {Asking} asking */
export async function showReasons(asking) {
  const { node: id, why } = asking.view;
  const found = await reasonsOf(asking, lengthOf("reasons"));
  await describe(found?.nodes.flatMap(({ node, from }) => [node, from]) ?? [], asking.signal);
  annotate("reasons", found?.has_role ? apart(found.says, []) : `It is no ${why} in this window.`, ownDate(found && { window_end: found.analysed_at }, asking.at));
  fill("reasons", found?.nodes.map(({ node, from }) => ({ id: node, detail: from === id ? "" : words`by way of ${who(from)}` })) ?? [], found?.total);
}

/**
 * @param {number} probability
 * @param {boolean} isCalibrated
 */
const chance = (probability, isCalibrated) => (isCalibrated ? `${percent(probability)} likely` : `score ${probability.toLocaleString("en", { maximumSignificantDigits: 2 })}`);

/** @param {Reasons} common */
function whyLink({ nodes, total }) {
  if (!total) return words`The two have no neighbour in common.`;
  const names = nodes.flatMap(({ node }, at) => [at ? ", " : "", who(node)]);
  return words`The two have ${counted(total, "neighbour")} in common: ${names}${total > nodes.length ? `, and ${count(total - nodes.length)} more` : ""}.`;
}

/** @param {Asking} asking */
export async function showLinks(asking) {
  const { graph, at, view, signal } = asking;
  /** @type {[Links | null, Reasons | null]} */
  const [found, common] = await Promise.all([get([...graph, "nodes", view.node, "links"], { at }, signal), view.why === "link" ? reasonsOf(asking, NAMED_IN_COMMON) : null]);
  const { links = [], calibrated = false, horizon_seconds = 0 } = found ?? {};
  await describe([...links, ...(common?.nodes ?? [])].map(({ node }) => node), signal);
  const span = calibrated ? `Chances are for the next ${duration(horizon_seconds)}.` : "Scores only rank them.";
  annotate("links", links.length ? `The links that are expected to bring it closest to everyone. ${span}` : "There are no candidates.", ownDate(found, at));
  const rows = links.map(({ node, probability }) => {
    const isOn = isAsked(view, "link", node);
    /** @type {Row} */
    const row = { id: node, detail: chance(probability, calibrated), line: "suggested" };
    row.action = { text: "Why?", label: `Neighbours in common with ${nameOf(node)}`, isOn, run: toggle("link", node) };
    if (isOn && common) row.below = whyLink(common);
    return row;
  });
  fill("links", rows);
}

/**
 * Roles take a while, so it asks again until all are there.
 * @param {Asking} asking
 * @param {Timeline} timeline
 */
export async function showStory({ graph, view, signal }, timeline) {
  for (;;) {
    /** @type {Story | null} */
    const found = await get([...graph, "nodes", view.node, "history"], { limit: lengthOf("story") }, signal);
    const { ties = [], roles = [], total = 0, roles_pending = 0 } = found ?? {};
    await describe(ties.map(({ node }) => node), signal);
    const summary = found ? `${counted(total, "tie")} in all, the longest strong first. A band is solid while the tie is strong, and faint while it is weak.` : "No tie of it is kept.";
    annotate("story", summary + (roles_pending ? ` Roles are still being worked out for ${counted(roles_pending, "window")}.` : ""));
    /** @type {[string, (roles: Story["roles"][number]) => unknown][]} */
    const kinds = [["spanner", (it) => it.spanner_rank], ["broker", (it) => it.broker_radius], ["effector", (it) => it.effector]];
    const held = kinds.flatMap(([role, has]) => {
      const ends = roles.flatMap((it, at) => (has(it) ? [[roles[at - 1]?.window_end ?? null, it.window_end]] : []));
      /** @type {[number, number, string][]} */
      const band = ends.map(([from = null, until = null]) => [timeline.place(from), timeline.place(until), role]);
      const open = () => go({ at: ends[0]?.[1] ?? "", why: role, other: "" });
      return ends.length ? [{ id: role, label: `As ${role}`, detail: `in ${ends.length} of ${counted(roles.length, "window")}`, band, open }] : [];
    });
    fill("story-roles", held);
    const rows = ties.map(({ node, contacts, spells }) => {
      /** @type {[number, number, string][]} */
      const band = spells.map(({ from, until, label }) => [timeline.place(from), timeline.place(until), label]);
      const [first] = spells.filter(({ label }) => label === "strong");
      return { id: node, detail: `${counted(contacts, "contact")}, ${first ? `first strong ${brief(first.from)}` : "never strong"}`, band };
    });
    fill("story", rows, total);
    if (!roles_pending) return;
    await pause(1000);
  }
}

element("back").onclick = () => go({ node: "", why: "", other: "" });
