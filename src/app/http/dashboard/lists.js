// Small parts of the page.

import { redraw, select } from "./address.js";
import { nameOf } from "./api.js";
import { count, date, nodesOf } from "./words.js";

/** @import { Words } from "./words.js" */

/**
 * @typedef {object} Row
 * @property {string} id
 * @property {Words | string} [detail]
 * @property {string} [line] The class of a stroke before the name.
 * @property {Words | string} [label] In place of the node's name.
 * @property {() => void} [open] In place of going to the node.
 * @property {{text: string, label: string, isOn: boolean, run: () => void}} [action] A second button.
 * @property {Words} [below] A sentence under the row.
 * @property {[number, number, string][]} [band] Stretches of the timeline, from 0 to 1, each with its class.
 */

/** How many rows a list starts with. Findings are long, and must leave room for what is below them. */
const FIRST_PAGE = 12;
const FIRST_FINDINGS = 4;
export const LONGEST_LIST = 5000;
/** @type {Map<string, number>} */
const lengths = new Map();

/** @param {string} id */
export const element = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
/** @param {string} id */
export const field = (id) => /** @type {HTMLInputElement} */ (element(id));
/** @param {string} list */
export const lengthOf = (list) => lengths.get(list) ?? (list.endsWith("findings") ? FIRST_FINDINGS : FIRST_PAGE);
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
 * @param {() => (Node | string)[]} children
 */
export function update(id, content, children) {
  const parent = element(id);
  const key = JSON.stringify(content);
  if (parent.dataset.content === key) return;
  parent.dataset.content = key;
  const waiting = document.activeElement === document.body ? Number(parent.dataset.focused ?? -1) : -1;
  const focused = Math.max(waiting, [...parent.querySelectorAll("button")].findIndex((button) => button === document.activeElement));
  parent.replaceChildren(...children());
  const buttons = parent.querySelectorAll("button");
  buttons[Math.min(focused, buttons.length - 1)]?.focus({ preventScroll: true });
  // A list is empty while its next answer is on its way.
  parent.dataset.focused = `${buttons.length ? -1 : focused}`;
}

/**
 * @param {string} id
 * @param {Words | string} sentence
 */
export const say = (id, sentence) => update(id, sentence, () => nodesOf(sentence));

/** @param {Row} row */
function item({ id, detail = "", line, label, open, action, below, band }) {
  const button = make("button", { type: "button", className: "go", title: open ? "" : id, onclick: open ?? (() => select(id)) });
  if (line) button.append(make("i", { className: `line ${line}` }));
  const name = label ? make("span", { className: "name" }, ...nodesOf(label)) : make("bdi", { className: "name" }, nameOf(id));
  button.append(name, make("small", {}, ...nodesOf(detail)));
  const row = make("li", {}, button);
  if (band) {
    const stretches = band.map(([from, until, kind]) => shape("rect", { x: from, width: Math.max(until - from, 0.005), height: 1, class: kind }));
    button.append(make("span", { className: "band" }, shape("svg", { viewBox: "0 0 1 1", preserveAspectRatio: "none" }, ...stretches)));
  }
  if (action) row.append(make("button", { type: "button", className: "link", ariaLabel: action.label, ariaExpanded: `${action.isOn}`, onclick: action.run }, action.text));
  if (below) row.append(make("p", { className: "why" }, ...nodesOf(below)));
  return row;
}

/**
 * Shows the first rows, and a button for more of the `total`.
 * @param {string} list
 * @param {Row[]} rows
 */
export function fill(list, rows, total = rows.length) {
  const shown = rows.slice(0, lengthOf(list));
  const hadWhy = element(list).dataset.why === shown.find(({ below }) => below)?.id;
  element(list).dataset.why = shown.find(({ below }) => below)?.id ?? "";
  const more = () => {
    lengths.set(list, Math.min(3 * lengthOf(list), LONGEST_LIST));
    redraw();
  };
  const button = () => make("li", {}, make("button", { type: "button", className: "link more", onclick: more }, `Show more of ${count(total)}`));
  update(list, [shown, shown.map(({ id }) => nameOf(id)), total], () => [...shown.map(item), ...(total > shown.length && shown.length < LONGEST_LIST ? [button()] : [])]);
  // A reason that has just been asked for may have opened below the edge of the screen.
  const why = element(list).querySelector(".why");
  if (why && !hadWhy) why.scrollIntoView({ block: "nearest" });
}

/**
 * @param {string} list
 * @param {Words | string} note
 * @param {string | null | undefined} asOf The answer's own tick, if that is not the page's.
 */
export function annotate(list, note, asOf = null) {
  say(`${list}-note`, note);
  say(`${list}-date`, asOf ? `As of ${date(asOf)}` : "");
}

/** What a part that is one list needs to take it away. @param {string} list */
export const clearing = (list) => (/** @type {Words | string} */ note) => {
  annotate(list, note);
  fill(list, []);
};

/**
 * The tick of an answer, unless it is sure to be the one that is asked about.
 * @param {{window_end: string | null} | null} answer
 * @param {string} at
 */
export const ownDate = (answer, at) => (answer?.window_end === at ? null : answer?.window_end);
