// The analyses of the window, beside the whole graph.

import { describe, get } from "./api.js";
import { annotate, count, counted, fill, lengthOf } from "./lists.js";

/** @import { Brokers, Effectors, Spanners, Spread } from "./api.js" */
/** @import { Row } from "./lists.js" */
/** @typedef {{graph: string[], at: string, isLive: boolean, signal: AbortSignal}} Asking */
/** @typedef {"spanner" | "broker" | "effector"} Role */

/** @param {Spanners} found */
function spanners({ nodes, separated_pairs }) {
  /** @param {number[]} sizes */
  const pieces = (sizes) => `cuts off ${sizes.slice(0, 3).map(count).join(" + ")}${sizes.length > 3 ? " + …" : ""}`;
  const rows = nodes.map(({ node, cuts_off }) => ({ id: node, detail: cuts_off.length ? pieces(cuts_off) : "shortens paths" }));
  return { note: `They hold the graph together: without them, ${counted(separated_pairs, "pair")} cannot reach each other.`, rows };
}

/** @param {Brokers} found */
function brokers({ teams, size, coverage }) {
  const members = teams.toReversed().flatMap(({ radius, members }) => members.map((member) => ({ ...member, radius })));
  members.sort((one, other) => other.reaches - one.reaches);
  const rows = members.map(({ node, reaches, radius, uncontacted }) => ({ id: node, detail: uncontacted && reaches < 2 ? "nobody contacts it" : `reaches ${count(reaches)} in ${counted(radius, "step")}` }));
  return { note: `A team of ${count(size)} reaches ${coverage < 1 ? `${Math.floor(100 * coverage)}%` : "everyone"}.`, rows };
}

/** @param {Effectors} found */
function effectors(found) {
  /** @type {(spread: Spread) => Row[]} */
  const rowsOf = ({ item, effectors, sources }) => {
    const what = item ?? "activity";
    if (!sources) return effectors.map((id) => ({ id, detail: what }));
    // One that accounts for less than one adoption is no source, and the API gives it no role.
    return sources.filter((source) => source.accounts_for >= 1).map(({ node, accounts_for }) => ({ id: node, detail: `${what} · accounts for ${count(Math.round(accounts_for))}` }));
  };
  const rows = found.effectors.filter((spread) => spread.better_than_nobody).flatMap(rowsOf);
  return { note: rows.length ? "Where things most plausibly spread from." : "Nothing seems to have spread along the ties.", rows };
}

/**
 * Lists one analysis, and returns who has its role, the foremost first.
 * @param {Role} role
 * @param {Asking} asking
 */
export async function showAnalysis(role, { graph, at, isLive, signal }) {
  const list = `${role}s`;
  /** @type {(Spanners & Brokers & Effectors) | null} */
  let found = null;
  let none = isLive ? "Not computed yet." : "Left out by --analyses.";
  try {
    found = await get([...graph, list], { at }, signal);
  } catch (error) {
    if (signal.aborted || error instanceof TypeError || !(error instanceof Error)) throw error;
    none = error.message;
  }
  const { note, rows } = found ? { spanner: spanners, broker: brokers, effector: effectors }[role](found) : { note: none, rows: [] };
  await describe(rows.slice(0, lengthOf(list)).map(({ id }) => id));
  signal.throwIfAborted();
  annotate(list, note, isLive ? found?.window_end : null);
  fill(list, rows);
  return rows.map(({ id }) => id);
}
