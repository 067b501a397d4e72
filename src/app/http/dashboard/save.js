// Saving what is drawn.

import { make } from "./lists.js";

/**
 * @param {string} name
 * @param {Blob | null} blob
 */
export function save(name, blob) {
  if (!blob) return;
  const href = URL.createObjectURL(blob);
  make("a", { href, download: name.replaceAll(":", "") }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/**
 * A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
 * @param {(string | number)[][]} rows
 */
export function csv(rows) {
  /** @param {string | number} value */
  const cell = (value) => (typeof value === "number" ? value : `"${/^\s*[=+\-@＝＋－＠]/.test(value) ? "'" : ""}${value.replaceAll('"', '""')}"`);
  return new Blob(rows.map((row) => `${row.map(cell).join(",")}\n`), { type: "text/csv" });
}
