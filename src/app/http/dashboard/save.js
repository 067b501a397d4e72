// Saving what is drawn.

import { make } from "./lists.js";

/** @import { Key } from "./stage.js" */

const MARGIN = 14;
const LINE = 20;
/** @type {Record<string, string>} */
const GLYPHS = { spanner: "◆", broker: "◯", effector: "▲" };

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

/**
 * A picture that can be read without the page: its caption above it, and its legend below.
 * @param {HTMLCanvasElement} drawn
 * @param {string} caption
 * @param {Key[]} legend
 */
export function captioned(drawn, caption, legend) {
  const style = getComputedStyle(document.documentElement);
  /** @param {string} name */
  const colour = (name) => style.getPropertyValue(`--${name}`);
  const [scale, image] = [drawn.width / drawn.clientWidth, document.createElement("canvas")];
  const canvas = /** @type {CanvasRenderingContext2D} */ (image.getContext("2d"));
  const font = (canvas.font = "14px system-ui, sans-serif");
  /**
   * Lays pieces out in lines. Returns the place of each, and the height of all.
   * @param {number[]} widths
   */
  const flow = (widths) => {
    let [x, y] = [MARGIN, 0];
    const places = widths.map((width) => {
      if (x > MARGIN && x + width > drawn.clientWidth - MARGIN) [x, y] = [MARGIN, y + LINE];
      return { x: (x += width) - width, y: y + LINE / 2 };
    });
    return { places, height: y + LINE };
  };
  // A name stays in one piece, with the marks that keep its direction to itself.
  const pieces = caption.match(/(?:\u2068[^\u2069]*\u2069|\S)+\s*/g) ?? [];
  const above = flow(pieces.map((piece) => canvas.measureText(piece).width));
  const below = flow(legend.map(({ text }) => 42 + canvas.measureText(text).width));
  const [top, bottom] = [MARGIN + above.height, MARGIN + above.height + drawn.clientHeight];
  Object.assign(image, { width: drawn.width, height: Math.ceil(scale * (bottom + below.height + MARGIN)) });
  canvas.scale(scale, scale);
  Object.assign(canvas, { font, textBaseline: "middle", fillStyle: colour("card") });
  canvas.fillRect(0, 0, image.width, image.height);
  canvas.drawImage(drawn, 0, top, drawn.clientWidth, drawn.clientHeight);
  canvas.fillStyle = colour("text");
  above.places.forEach(({ x, y }, at) => canvas.fillText(pieces[at] ?? "", x, MARGIN + y));
  legend.forEach(({ text, sign, look }, at) => {
    const { x = 0, y = 0 } = below.places[at] ?? {};
    canvas.fillStyle = sign === "dot" ? look : colour(sign === "line" ? look : "text");
    if (sign === "line") for (const [from = 0, length = 0] of ["left", "suggested"].includes(look) ? [[0, 7], [11, 7]] : [[0, 18]]) canvas.fillRect(x + from, bottom + y - 1, length, 2.5);
    else canvas.fillText(sign === "dot" ? "●" : (GLYPHS[look] ?? ""), x + 3, bottom + y);
    canvas.fillStyle = colour("text");
    canvas.fillText(text, x + (sign ? 24 : 0), bottom + y);
  });
  return image;
}
