// Small parts of the page. An id or an attribute only ever becomes a text node.

import { select } from "./address.js";
import { nameOf } from "./api.js";

/**
 * @typedef {object} Row
 * @property {string} id
 * @property {string} [detail]
 * @property {string} [line] The class of a stroke before the name.
 * @property {string} [label] In place of the node's name.
 * @property {() => void} [open] In place of going to the node.
 * @property {{text: string, label: string, isOn: boolean, run: () => void}} [action] A second button.
 * @property {string} [below] A sentence under the row.
 * @property {[number, number, string][]} [band] Stretches of the timeline, from 0 to 1, each with its class.
 */

const FIRST_PAGE = 12;
/** @type {Map<string, number>} */
const lengths = new Map();

/** @param {string} id */
export const element = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
/** @param {string} id */
export const field = (id) => /** @type {HTMLInputElement} */ (element(id));
/** @param {number} value */
export const count = (value) => value.toLocaleString(undefined, { maximumFractionDigits: 2 });
/** @type {(value: number, noun: string) => string} */
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
/** @param {string} time */
export const date = (time) => time.replace("T", " ").replace("Z", " UTC");
/** @param {string} list */
export const lengthOf = (list) => lengths.get(list) ?? FIRST_PAGE;
export const shortenLists = () => lengths.clear();

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} kind
 * @param {Partial<HTMLElementTagNameMap[K]>} properties
 * @param {(Node | string)[]} children
 */
export function make(kind, properties, ...children) {
  const made = Object.assign(document.createElement(kind), properties);
  made.append(...children);
  return made;
}

/**
 * @param {string} kind
 * @param {Record<string, string | number>} attributes
 * @param {Node[]} children
 */
export function shape(kind, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", kind);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, `${value}`);
  made.append(...children);
  return made;
}

/**
 * Replaces an element's children, unless `content` is as before. The keyboard stays on the button in the same place.
 * @param {string} id
 * @param {unknown} content
 * @param {() => Node[]} children
 */
export function update(id, content, children) {
  const parent = element(id);
  const key = JSON.stringify(content);
  if (parent.dataset.content === key) return;
  parent.dataset.content = key;
  const focused = [...parent.querySelectorAll("button")].findIndex((button) => button === document.activeElement);
  parent.replaceChildren(...children());
  parent.querySelectorAll("button")[focused]?.focus({ preventScroll: true });
}

/** @param {Row} row */
function item({ id, detail = "", line, label, open, action, below, band }) {
  const button = make("button", { type: "button", className: "go", title: id, onclick: open ?? (() => select(id)) });
  if (line) button.append(make("i", { className: `line ${line}` }));
  button.append(make("bdi", {}, label ?? nameOf(id)), make("small", { className: band ? "unseen" : "" }, detail));
  const row = make("li", {}, button);
  if (band) {
    const stretches = band.map(([from, until, kind]) => shape("rect", { x: from, width: Math.max(until - from, 0.005), height: 1, class: kind }));
    button.append(make("span", { className: "band", title: detail }, shape("svg", { viewBox: "0 0 1 1", preserveAspectRatio: "none" }, ...stretches)));
  }
  if (action) row.append(make("button", { type: "button", className: "link", ariaLabel: action.label, ariaExpanded: `${action.isOn}`, onclick: action.run }, action.text));
  if (below) row.append(make("p", { className: "why" }, below));
  return row;
}

/**
 * Shows the first rows, and a button for more of the `total`.
 * @param {string} list
 * @param {Row[]} rows
 */
export function fill(list, rows, total = rows.length) {
  const shown = rows.slice(0, lengthOf(list));
  const more = () => {
    lengths.set(list, Math.min(3 * lengthOf(list), 5000));
    dispatchEvent(new Event("popstate"));
  };
  const button = () => make("li", {}, make("button", { type: "button", className: "link more", onclick: more }, `Show more of ${count(total)}`));
  update(list, [shown, shown.map(({ id }) => nameOf(id)), total], () => [...shown.map(item), ...(total > shown.length && shown.length < 5000 ? [button()] : [])]);
}

/**
 * @param {string} list
 * @param {string} note
 * @param {string | null | undefined} asOf The answer's own tick, if it may be older than the window.
 */
export function annotate(list, note, asOf = null) {
  element(`${list}-note`).textContent = note;
  element(`${list}-date`).textContent = asOf ? `As of ${date(asOf)}` : "";
}
