// One node's page: its ties and why they are weak, its story through time, its roles and its links.

import { go, view } from "./address.js";
import { attributes, describe, described, get, nameOf, pause } from "./api.js";
import { annotate, count, counted, element, fill, lengthOf, make, update } from "./lists.js";
import { brief } from "./timeline.js";

/** @import { Links, NodeTies, Reasons, Story } from "./api.js" */
/** @import { Row } from "./lists.js" */
/** @import { Asking, Role } from "./overview.js" */
/** @import { Timeline } from "./timeline.js" */

const DRAWN_REASONS = 400;
const QUESTIONS = { spanner: "Spanner: who depends on it", broker: "Broker: whom it reaches", effector: "Effector: its cascade" };

/** @type {(why: string, other: string) => boolean} */
const isAsked = (why, other) => view().why === why && view().other === other;
/** @type {(why: string, other?: string) => () => void} */
const toggle = (why, other = "") => () => go(isAsked(why, other) ? { why: "", other: "" } : { why, other });

/** @param {string} id */
export async function showHeading(id) {
  await describe([id]);
  const values = attributes.columns.flatMap(({ name }, at) => (described.get(id)?.values?.[at] ? [`${name}: ${described.get(id)?.values?.[at]}`] : []));
  element("node").textContent = nameOf(id);
  element("about").textContent = [...(nameOf(id) === id ? [] : [id]), ...values].join(" · ");
}

/** @param {Role[]} roles */
export function showRoles(roles) {
  /** @param {Role} role */
  const chip = (role) => make("button", { type: "button", className: "chip", ariaPressed: `${isAsked(role, "")}`, onclick: toggle(role) }, make("i", { className: `mark ${role}` }), QUESTIONS[role]);
  update("roles", [roles, view().why], () => roles.map(chip));
}

/**
 * @param {string} id
 * @param {NodeTies["ties"][number]} tie
 */
function whyWeak(id, { node, weight, blocked_by = [], blocking_ties = 0, blocking_weight = 0 }) {
  if (!blocked_by.length) return "No strong tie stands in its way: it has no weight, or this labelling has not taken it up.";
  const clauses = blocked_by.slice(0, 3).map(({ center, other, strong_weight }) => {
    return `${nameOf(center)} is strongly tied to ${nameOf(other)} (${count(strong_weight)}), who has no tie with ${nameOf(center === id ? node : id)}.`;
  });
  const price = `Making this tie (${count(weight)}) strong would turn ${counted(blocking_ties, "strong tie")} weak, of weight ${count(blocking_weight)}.`;
  return ["A node's strong contacts must know each other.", ...clauses, price].join(" ");
}

/**
 * Returns the nodes to pick out, if one of the ties is asked about.
 * @param {string} id
 * @param {Asking} asking
 */
export async function showTies(id, { graph, at, isLive, signal }) {
  /** @type {NodeTies | null} */
  const found = await get([...graph, "nodes", id, "ties"], { at, limit: lengthOf("ties"), reasons: true }, signal);
  const ties = found?.ties ?? [];
  const asked = ties.find(({ node, label }) => label === "weak" && isAsked("weak", node));
  const blockers = asked?.blocked_by?.slice(0, 3) ?? [];
  await describe([...ties.map(({ node }) => node), ...blockers.map(({ other }) => other)]);
  signal.throwIfAborted();
  const rows = ties.map((tie) => {
    /** @type {Row} */
    const row = { id: tie.node, detail: `${tie.label} · ${count(tie.weight)}`, line: tie.label };
    if (tie.label === "weak") row.action = { text: "Why?", label: `Why is the tie with ${nameOf(tie.node)} weak?`, isOn: tie === asked, run: toggle("weak", tie.node) };
    if (tie === asked) row.below = whyWeak(id, tie);
    return row;
  });
  annotate("ties", found ? `${count(found.total)} in all, the heaviest first.` : "This node has no ties in this window.", isLive ? found?.window_end : null);
  fill("ties", rows, found?.total);
  if (!asked) return [];
  return [{ a: id, b: asked.node, weight: asked.weight, label: "weak" }, ...blockers.map(({ center, other, strong_weight }) => ({ a: center, b: other, weight: strong_weight, label: "strong" }))];
}

/**
 * Lists the nodes that explain the role or the link that is asked about, and returns the ties to draw.
 * @param {string} id
 * @param {Asking} asking
 */
export async function showReasons(id, { graph, at, signal }) {
  const { why, other } = view();
  const isWanted = why in QUESTIONS || why === "link";
  /** @type {Reasons | null} */
  const found = isWanted ? await get([...graph, "nodes", id, "reasons"], { at, role: why, other, limit: Math.max(DRAWN_REASONS, lengthOf("reasons")) }, signal) : null;
  await describe(found?.nodes.slice(0, lengthOf("reasons")).flatMap(({ node, from }) => [node, from]) ?? []);
  signal.throwIfAborted();
  element("reasons-part").hidden = !found;
  if (!found) return [];
  const inCommon = `It has ${counted(found.total, "neighbour")} in common with ${nameOf(other)}.`;
  const nobody = `As a ${why} in this window, there is nobody to show for it.`;
  element("reasons-note").textContent = why === "link" ? inCommon : found.total ? found.says : nobody;
  fill("reasons", found.nodes.map(({ node, from }) => ({ id: node, detail: from === id ? "" : `by way of ${nameOf(from)}` })), found.total);
  const link = why === "link" ? [{ a: id, b: other, weight: 0, label: "suggested" }] : [];
  return [...link, ...found.nodes.flatMap(({ ties }) => ties)];
}

/** @param {number} seconds */
function duration(seconds) {
  const [unit, size] = Object.entries({ day: 86400, hour: 3600, minute: 60 }).find(([, size]) => seconds >= size) ?? ["second", 1];
  return (seconds / size).toLocaleString("en", { style: "unit", unit, unitDisplay: "long", maximumFractionDigits: 1 });
}

/**
 * @param {number} probability
 * @param {boolean} isCalibrated
 */
function chance(probability, isCalibrated) {
  if (!isCalibrated) return `score ${probability.toLocaleString(undefined, { maximumSignificantDigits: 2 })}`;
  return probability < 0.01 ? "under 1% likely" : `${Math.round(100 * probability)}% likely`;
}

/**
 * @param {string} id
 * @param {Asking} asking
 */
export async function showLinks(id, { graph, at, isLive, signal }) {
  /** @type {Links | null} */
  let found = null;
  let none = "There are no candidates.";
  try {
    found = await get([...graph, "nodes", id, "links"], { at }, signal);
  } catch (error) {
    if (signal.aborted || !(error instanceof Error)) throw error;
    none = error.message;
  }
  const { links = [], calibrated = false, horizon_seconds = 0 } = found ?? {};
  await describe(links.map(({ node }) => node));
  signal.throwIfAborted();
  const span = calibrated ? `Chances are for the next ${duration(horizon_seconds)}.` : "Scores only rank them.";
  annotate("links", links.length ? `The links that are expected to bring it closest to everyone. ${span}` : none, isLive ? found?.window_end : null);
  const rows = links.map(({ node, probability }) => {
    const action = { text: "Why?", label: `Neighbours in common with ${nameOf(node)}`, isOn: isAsked("link", node), run: toggle("link", node) };
    return { id: node, detail: chance(probability, calibrated), line: "suggested", action };
  });
  fill("links", rows);
}

/**
 * Roles take a while, so it asks again until all are there.
 * @param {string} id
 * @param {Asking} asking
 * @param {Timeline} timeline
 */
export async function showStory(id, { graph, signal }, timeline) {
  for (let pending = 1; pending; await pause(1000)) {
    /** @type {Story | null} */
    const found = await get([...graph, "nodes", id, "history"], { limit: lengthOf("story") }, signal);
    const { ties = [], roles = [], total = 0, roles_pending = 0 } = found ?? {};
    await describe(ties.map(({ node }) => node));
    signal.throwIfAborted();
    pending = roles_pending;
    const summary = found ? `${counted(total, "tie")} in all, the longest strong first. A band is dark while the tie is strong.` : "It has never had a tie.";
    element("story-note").textContent = summary + (pending ? ` Roles are still being worked out for ${counted(pending, "window")}.` : "");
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
      const strong = spells.filter(({ label }) => label === "strong");
      const when = strong[0] ? `strong in ${counted(strong.length, "spell")} from ${brief(strong[0].from)}` : "never strong";
      return { id: node, detail: `${counted(contacts, "contact")}, ${when}`, band };
    });
    fill("story", rows, total);
  }
}
