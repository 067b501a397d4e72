// The analyses of the window, beside the whole graph.

import { view } from "./address.js";
import { describe, get } from "./api.js";
import { annotate, clearing, fill, lengthOf, ownDate } from "./lists.js";
import { Part } from "./parts.js";
import { showRoles } from "./person.js";
import { drawing } from "./stage.js";
import { due } from "./words.js";

/** @import { Holders } from "./api.js" */
/** @import { Asking } from "./parts.js" */
/** @typedef {"spanner" | "broker" | "effector"} Role */

/** A team can be a third of the nodes, so only its foremost are ringed unless brokers are asked for. */
const RINGED = 10;
/** @type {Role[]} */
export const ROLES = ["spanner", "broker", "effector"];

/** @type {Record<Role, string[]>} */
const holders = { spanner: [], broker: [], effector: [] };

/** Brings the picture's marks and a node's buttons in line with who has each role. */
export function markRoles() {
  const { node, role: around } = view();
  for (const role of ROLES) drawing.marks[role] = new Set(role === "broker" && around !== role ? holders[role].slice(0, RINGED) : holders[role]);
  showRoles(ROLES.filter((role) => holders[role].includes(node)));
}

/** @param {Role} role */
const partOf = (role) =>
  new Part((note) => {
    clearing(`${role}s`)(note);
    holders[role] = [];
    markRoles();
  });

export const roleParts = { spanner: partOf("spanner"), broker: partOf("broker"), effector: partOf("effector") };

/**
 * Why an analysis has no answer, and when it will have one.
 * @param {string} analysis
 * @param {Asking} asking
 */
export function whyNone(analysis, { at, status }) {
  const next = status.analyses[analysis];
  if (next === undefined) return "Left out by --analyses.";
  if (at) return "No round had been written by this tick.";
  return `No round has had this graph yet. ${next ? `The next is at ${due(next)}.` : "The only one is at the end of the input."}`;
}

/**
 * @param {Role} role
 * @param {Asking} asking
 */
export async function showAnalysis(role, asking) {
  const [list, { graph, at, signal }] = [`${role}s`, asking];
  /** @type {Holders | null} */
  const found = await get([...graph, "roles"], { role, at }, signal);
  const rows = (found?.nodes ?? []).map(({ node, why }) => ({ id: node, detail: why }));
  await describe(rows.slice(0, lengthOf(list)).map(({ id }) => id), signal);
  annotate(list, found?.says ?? whyNone(list, asking), ownDate(found, at));
  fill(list, rows);
  holders[role] = rows.map(({ id }) => id);
  markRoles();
}
