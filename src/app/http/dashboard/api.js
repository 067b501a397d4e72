// The daemon's API. /v1/openapi.json describes these shapes in full.

/** @typedef {{graph: string, window_end: string | null, nodes: number, edges: number, strong_edges: number}} Summary */
/** @typedef {{a: string, b: string, weight: number, label: string}} Tie */
/** @typedef {{window_end: string | null, total: number, ties: {node: string, weight: number, label: string, blocking_ties?: number, blocking_weight?: number, blocked_by?: {center: string, other: string, strong_weight: number}[]}[]}} NodeTies */
/** @typedef {{window_end: string, calibrated: boolean, horizon_seconds?: number, links: {node: string, probability: number, gain: number}[]}} Links */
/** @typedef {{window_end: string | null, says: string, nodes: {node: string, why: string}[]}} Holders */

/** @typedef {Summary & {window_start: string | null, events: number, turned_strong: number | null, turned_weak: number | null}} Tick */
/** @typedef {{name?: string | null, values?: string[]}} Described */
/** @typedef {{total: number, groups: number | null, columns: {name: string, values: string[]}[]}} Attributes */
/** @typedef {{window_end: string | null, nodes: (Described & {node: string, degree: number, community: number | null})[], ties: (Tie & {turned?: boolean})[]}} Picture */
/** @typedef {{window_end: string | null, communities: {community: number, size: number, hub: string, name: string}[], between: {a: number, b: number, ties: number, strong_ties: number}[]}} Folded */
/** @typedef {{from: string, until: string, label: string}} Spell */
/** @typedef {{window_end: string, spanner_rank: number | null, broker_radius: number | null, effector: boolean}} Roles */
/** @typedef {{total: number, roles: Roles[], roles_pending: number, ties: {node: string, contacts: number, spells: Spell[]}[]}} Story */
/** @typedef {{total: number, says: string, nodes: {node: string, from: string, ties: Tie[]}[]}} Reasons */

export class NeedsToken extends Error {}

/** @param {string} token */
export function setToken(token) {
  sessionStorage.setItem("token", token);
}

/**
 * Resolves to null for what does not exist, or does not yet. An empty parameter is left out.
 * @template T
 * @param {string[]} path
 * @param {Record<string, string | number | boolean>} query
 * @param {AbortSignal | null} signal With one, a busy server is asked again until it is aborted.
 * @returns {Promise<T | null>}
 */
export async function get(path, query = {}, signal = null) {
  const token = sessionStorage.getItem("token");
  const given = Object.entries(query).flatMap(([name, value]) => (value === "" ? [] : [[name, `${value}`]]));
  const url = `v1/${path.map(encodeURIComponent).join("/")}?${new URLSearchParams(given)}`;
  const response = await fetch(url, { signal, headers: token ? { Authorization: `Bearer ${token}` } : {} });
  if (response.status === 401) throw new NeedsToken();
  if (response.status === 404) return null;
  if (response.status === 503 && signal) return pause(500).then(() => get(path, query, signal));
  const body = await response.json();
  if (!response.ok) throw new Error(body.error);
  return body;
}

/** @param {number} milliseconds */
export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** What `--nodes` says of the nodes that have been met. @type {Map<string, Described>} */
export const described = new Map();
/** @type {Attributes} */
export const attributes = { total: 0, groups: null, columns: [] };

/** @param {string} id */
export const nameOf = (id) => described.get(id)?.name ?? id;

/** @param {string[]} ids */
export async function describe(ids) {
  const unknown = attributes.total ? [...new Set(ids)].filter((id) => !described.has(id)) : [];
  while (unknown.length) {
    // A request may be 32 KiB long, and a character takes up to nine bytes of it.
    let room = 3000;
    const some = unknown.splice(0, Math.max(1, unknown.filter((id) => (room -= id.length + 3) > 0).length));
    /** @type {{nodes: Record<string, Described>} | null} */
    const found = await get(["attributes"], { nodes: JSON.stringify(some) });
    const known = new Map(Object.entries(found?.nodes ?? {}));
    for (const id of some) described.set(id, known.get(id) ?? {});
  }
}
