// The daemon's API. /v1/openapi.json describes these shapes in full.

/**
 * @typedef {object} Status
 * @property {string} run
 * @property {string | null} why_not_ready
 * @property {number} events
 * @property {number} skipped
 * @property {string | null} most_skipped
 * @property {string | null} last_tick
 * @property {string | null} next_tick
 * @property {number | null} slide_seconds
 * @property {Record<string, string | null>} analyses
 * @property {unknown[]} shards
 * @property {boolean} has_past
 * @property {boolean} is_live
 * @property {boolean} has_ended
 */
/** @typedef {{nodes: number, edges: number, strong_edges: number}} Size */
/** @typedef {Size & {graph: string, window_end: string | null}} Summary */
/** @typedef {Size & {window_end: string | null, window_start: string | null, events: number, turned_strong: number | null, turned_weak: number | null}} Tick */
/** @typedef {{from: string, until: string | null}} Gap */
/** @typedef {{at: string | null, tick: Tick | null, source: "history" | "present" | null, gap: Gap | null, earlier: string | null, later: string | null}} Moment */
/** @typedef {{a: string, b: string, weight: number, label: string}} Tie */
/** @typedef {{window_end: string | null, total: number, ties: {node: string, weight: number, label: string, blocking_ties?: number, blocking_weight?: number, blocked_by?: {center: string, other: string, strong_weight: number}[]}[]}} NodeTies */
/** @typedef {{window_end: string, calibrated: boolean, horizon_seconds?: number, links: {node: string, probability: number, gain: number}[]}} Links */
/** @typedef {{window_end: string | null, says: string, nodes: {node: string, why: string}[]}} Holders */
/** @typedef {{name?: string | null, values?: string[]}} Described */
/** @typedef {{total: number, groups: number | null, columns: {name: string, values: string[]}[]}} Attributes */
/** @typedef {{window_end: string | null, window: Size, total: number, community: {name: string, size: number} | null}} Drawn */
/** @typedef {Drawn & {nodes: (Described & {node: string, degree: number, community: number | null})[], ties: (Tie & {turned?: boolean})[]}} Picture */
/** @typedef {Drawn & {total_communities: number, communities: {community: number, size: number, hub: string, name: string}[], between: {a: number, b: number, ties: number, strong_ties: number}[]}} Folded */
/** @typedef {{from: string, until: string, label: string}} Spell */
/** @typedef {{window_end: string, spanner_rank: number | null, broker_radius: number | null, effector: boolean}} Roles */
/** @typedef {{total: number, roles: Roles[], roles_pending: number, ties: {node: string, contacts: number, spells: Spell[]}[]}} Story */
/** @typedef {{total: number, analysed_at: string | null, has_role: boolean, says: string, nodes: {node: string, from: string, ties: Tie[]}[]}} Reasons */
/** @typedef {{id: string, kind: string, window_end: string, since: string, nodes: string[], groups: string[], text: string}} Finding */
/** @typedef {{a: string, b: string, ties: number, strong_ties: number, weight: number, expected_weight: number, connectors: {node: string, group: string, share: number}[]}} Pair */
/** @typedef {{group: string, size: number, weight_inside: number, weight_outside: number}} Group */
/** @typedef {{window_end: string | null, group_by: string | null, total_groups: number, total_pairs: number, total_weight: number, groups: Group[], pairs: Pair[]}} Groups */
/** @typedef {{window_end: string | null, reached: number, total: number, nodes: {node: string, via: string, steps: number, arrival: string, departure: string}[], path?: {src: string, dst: string, time: string}[]}} Reach */

/** Its message says what was wrong with the token, if there was one. */
export class Locked extends Error {}
/** Nothing answers, or something else than the daemon does. */
export class Unreachable extends Error {}
/** The daemon answers, but cannot just now. */
export class Busy extends Error {}

/** The server gives any answer ten seconds. */
const PATIENCE_MS = 15_000;

/**
 * Returns whether it could be a token at all.
 * @param {string} token
 */
export function setToken(token) {
  const canBeSent = /^[ -~]+$/.test(token);
  if (canBeSent) sessionStorage.setItem("token", token);
  else sessionStorage.removeItem("token");
  return canBeSent;
}

/** @param {number} milliseconds */
export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** @typedef {Record<string, string | number | boolean>} Query */

/**
 * A browser takes `.` and `..` out of a path, however they are escaped, so such a graph or node goes into the query.
 * @param {string[]} path
 * @param {Query} query
 */
function addressOf(path, query) {
  const given = new URLSearchParams(Object.entries(query).flatMap(([name, value]) => (value === "" ? [] : [[name, `${value}`]])));
  const segments = path.map((name, at) => {
    if (name !== "." && name !== "..") return encodeURIComponent(name);
    given.set(at === 1 ? "graph" : "id", name);
    return "-";
  });
  return `v1/${segments.join("/")}?${given}`;
}

/**
 * Resolves to null for what does not exist. An empty parameter is left out.
 * @template T
 * @param {string[]} path
 * @param {Query} query
 * @param {AbortSignal | null} signal
 * @returns {Promise<T | null>}
 */
export async function getOnce(path, query = {}, signal = null, patience = PATIENCE_MS) {
  const token = sessionStorage.getItem("token");
  const deadline = AbortSignal.timeout(patience);
  let response, text;
  try {
    response = await fetch(addressOf(path, query), { signal: AbortSignal.any([deadline, signal ?? deadline]), headers: token ? { Authorization: `Bearer ${token}` } : {} });
    text = await response.text();
  } catch {
    signal?.throwIfAborted();
    throw new Unreachable(deadline.aborted ? "The server has stopped answering." : "The server does not answer.");
  }
  signal?.throwIfAborted();
  if (response.status === 401) throw new Locked(token ? "That token was not accepted." : "");
  let body;
  try {
    body = JSON.parse(text);
  } catch {
    body = undefined;
  }
  const isOurs = response.ok ? body !== undefined : response.status !== 502 && response.status !== 504 && typeof body?.error === "string";
  if (!isOurs) throw new Unreachable(`The server cannot be reached: something in front of it answers ${response.status}.`);
  if (response.status === 404) return null;
  if (!response.ok) throw new (response.status === 503 ? Busy : Error)(`${body.error[0].toUpperCase()}${body.error.slice(1)}.`);
  return body;
}

/**
 * The same, but a busy server is asked again until the signal aborts.
 * @template T
 * @param {string[]} path
 * @param {Query} query
 * @param {AbortSignal} signal
 * @returns {Promise<T | null>}
 */
export async function get(path, query, signal) {
  for (; ; await pause(500)) {
    try {
      return await getOnce(path, query, signal);
    } catch (error) {
      if (!(error instanceof Busy)) throw error;
    }
  }
}

/** What `--nodes` says of the nodes that have been met. @type {Map<string, Described>} */
export const described = new Map();
/** @type {Attributes} */
export const attributes = { total: 0, groups: null, columns: [] };

/** @param {Attributes | null} found */
export function setAttributes(found) {
  described.clear();
  Object.assign(attributes, found ?? { total: 0, groups: null, columns: [] });
}

/** @param {string} id */
export const nameOf = (id) => described.get(id)?.name ?? id;

/**
 * @param {string[]} ids
 * @param {AbortSignal} signal
 */
export async function describe(ids, signal) {
  const unknown = attributes.total ? [...new Set(ids)].filter((id) => !described.has(id)) : [];
  while (unknown.length) {
    // A request may be 32 KiB long, and a character takes up to nine bytes of it.
    let room = 3000;
    const some = unknown.splice(0, Math.max(1, unknown.filter((id) => (room -= id.length + 3) > 0).length));
    /** @type {{nodes: Record<string, Described>} | null} */
    const found = await get(["attributes"], { nodes: JSON.stringify(some) }, signal);
    const known = new Map(Object.entries(found?.nodes ?? {}));
    for (const id of some) described.set(id, known.get(id) ?? {});
  }
  signal.throwIfAborted();
}
