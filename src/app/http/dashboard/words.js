// Numbers, times and names as text. An id or an attribute only ever becomes a text node.

import { nameOf } from "./api.js";

/** A sentence whose names stand apart, so that one which is written from right to left cannot reorder the rest. @typedef {(string | {name: string})[]} Words */

/** A weight is shown to three figures however small it is. @param {number} value */
export const count = (value) => value.toLocaleString("en", Math.abs(value) < 1 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 2 });
/** @type {(value: number, noun: string, nouns?: string) => string} */
export const counted = (value, noun, nouns = `${noun}s`) => `${count(value)} ${value === 1 ? noun : nouns}`;
/** @param {number} share */
export const percent = (share) => (share > 0 && share < 0.005 ? "under 1%" : `${Math.round(100 * share)}%`);
/** A time with no more detail than it has. @param {string} time */
export const brief = (time) => time.replace("T", " ").replace(/( 00:00)?:00Z$|Z$/, "");
/** @param {string} time */
export const date = (time) => `${brief(time)} UTC`;

/** @param {number} seconds */
export function duration(seconds) {
  const [unit, size] = Object.entries({ day: 86400, hour: 3600, minute: 60 }).find(([, size]) => seconds >= size) ?? ["second", 1];
  return (seconds / size).toLocaleString("en", { style: "unit", unit, unitDisplay: "long", maximumFractionDigits: size > 60 ? 1 : 0 });
}

/** A time that is awaited. Ticks go by the events' own times, which may be far from the clock's. @param {string} time */
export function due(time) {
  const seconds = (Date.parse(time) - Date.now()) / 1000;
  return `${date(time)}, ${seconds > 0 ? `in about ${duration(Math.ceil(seconds))}` : "once the events' times pass that"}`;
}

/** @param {string} id */
export const who = (id) => ({ name: nameOf(id) });

/**
 * A tag for templates, in which `who(id)`, `{name}` and other sentences may stand.
 * @param {TemplateStringsArray} texts
 * @param {(Words | Words[number])[]} parts
 * @returns {Words}
 */
export const words = (texts, ...parts) => texts.flatMap((text, at) => [text, ...[parts[at] ?? []].flat()]);

/**
 * A sentence from the server, with these names in it set apart.
 * @param {string} text
 * @param {string[]} names
 * @returns {Words}
 */
export function apart(text, names) {
  const patterns = names.filter(Boolean).sort((one, other) => other.length - one.length).map((name) => name.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&"));
  const pieces = patterns.length ? text.split(new RegExp(`(?<=^|\\s)(${patterns.join("|")})(?=$|[\\s,:]|\\.(?:$|\\s))`)) : [text];
  return pieces.map((piece, at) => (at % 2 ? { name: piece } : piece));
}

/** @param {Words | string} sentence */
export const nodesOf = (sentence) => [sentence].flat().map((part) => (typeof part === "string" ? part : Object.assign(document.createElement("bdi"), { textContent: part.name })));

/** The same where there can be no elements, as on a canvas. @param {Words | string} sentence */
export const textOf = (sentence) => [sentence].flat().map((part) => (typeof part === "string" ? part : `\u2068${part.name}\u2069`)).join("");
