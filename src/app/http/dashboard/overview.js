// The analyses of the window, beside the whole graph.

import { describe, get } from "./api.js";
import { annotate, fill, lengthOf } from "./lists.js";

/** @import { Holders } from "./api.js" */
/** @typedef {{graph: string[], at: string, isLive: boolean, signal: AbortSignal}} Asking */
/** @typedef {"spanner" | "broker" | "effector"} Role */

/**
 * Lists one analysis, and returns who has its role, the foremost first.
 * @param {Role} role
 * @param {Asking} asking
 */
export async function showAnalysis(role, { graph, at, isLive, signal }) {
  const list = `${role}s`;
  /** @type {Holders | null} */
  let found = null;
  let none = isLive ? "Not computed yet." : "Left out by --analyses.";
  try {
    found = await get([...graph, "roles"], { role, at }, signal);
  } catch (error) {
    if (signal.aborted || error instanceof TypeError || !(error instanceof Error)) throw error;
    none = error.message;
  }
  const rows = (found?.nodes ?? []).map(({ node, why }) => ({ id: node, detail: why }));
  await describe(rows.slice(0, lengthOf(list)).map(({ id }) => id));
  signal.throwIfAborted();
  annotate(list, found?.says ?? none, isLive ? found?.window_end : null);
  fill(list, rows);
  return rows.map(({ id }) => id);
}
