// The daemon's API. openapi.json describes these shapes in full.

/** @typedef {{graph: string, window_end: string | null, nodes: number, edges: number, strong_edges: number}} Summary */
/** @typedef {{a: string, b: string, weight: number, label: string}} Tie */
/** @typedef {{window_end: string | null, total: number, ties: {node: string, weight: number, label: string, blocked_by?: {center: string, other: string}[]}[]}} NodeTies */
/** @typedef {{window_end: string, calibrated: boolean, horizon_seconds?: number, links: {node: string, probability: number, gain: number}[]}} Links */
/** @typedef {{window_end: string | null, separated_pairs: number, nodes: {node: string, cuts_off: number[], communities: string[]}[]}} Spanners */
/** @typedef {{window_end: string | null, size: number, coverage: number, teams: {radius: number, members: {node: string, reaches: number, uncontacted: boolean}[]}[]}} Brokers */
/** @typedef {{item: string | null, better_than_nobody: boolean, effectors: string[], sources?: {node: string, accounts_for: number}[]}} Spread */
/** @typedef {{window_end: string | null, effectors: Spread[]}} Effectors */

export class NeedsToken extends Error {}

/** @param {string} token */
export function setToken(token) {
  sessionStorage.setItem("token", token);
}

/**
 * Resolves to null for what does not exist, or does not yet.
 * @template T
 * @param {string[]} path
 * @param {Record<string, string>} query
 * @returns {Promise<T | null>}
 */
export async function get(path, query = {}) {
  const token = sessionStorage.getItem("token");
  const url = `v1/${path.map(encodeURIComponent).join("/")}?${new URLSearchParams(query)}`;
  const response = await fetch(url, { headers: token ? { Authorization: `Bearer ${token}` } : {} });
  if (response.status === 401) throw new NeedsToken();
  if (response.status === 404) return null;
  const body = await response.json();
  if (!response.ok) throw new Error(body.error);
  return body;
}
