// The frame around whatever is drawn: its filters, caption and legend, and the buttons that save it.

import { go } from "./address.js";
import { attributes } from "./api.js";
import { Drawing } from "./drawing.js";
import { element, field, fill, make, say, update } from "./lists.js";
import { LOADING, Part } from "./parts.js";
import { captioned, csv, save } from "./save.js";
import { date, textOf, words } from "./words.js";

/** @import { View } from "./address.js" */
/** @import { Line, Look } from "./drawing.js" */
/** @import { Words } from "./words.js" */

/** An entry of a legend. `look` is the colour of a dot, or the class of a line or a mark. @typedef {{text: string, sign: "dot" | "line" | "mark" | "", look: string}} Key */
/**
 * @typedef {object} Shown
 * @property {string} graph
 * @property {string | null} at Its own tick.
 * @property {Words} caption
 * @property {Key[]} legend
 * @property {{scene: string, dots: Look[], lines: Line[]}} [picture] Without one, the matrix of groups is shown.
 * @property {string} name What its files are called.
 * @property {(signal: AbortSignal) => Promise<(string | number)[][]>} table
 */

const FILTERS = ["labels", "weight", "role", "colour", "side"];

export const drawing = new Drawing(element("drawing"));
/** @type {Shown | null} */
let shown = null;
let drawn = "";

/** While the next picture is on its way, the last one fades, which flickers less than an empty frame. */
export const stage = new Part((note) => {
  shown = null;
  element("stage").ariaBusy = `${note === LOADING}`;
  say("caption", note === LOADING ? "Drawing…" : note);
  delete element("caption").dataset.at;
  field("png").disabled = field("csv").disabled = field("arrange").disabled = true;
  showLegend([]);
  update("matrix", null, () => []);
  fill("communities", []);
  element("communities-part").hidden = true;
  if (note === LOADING) return;
  drawing.clear();
  drawn = "";
});

/** @param {Key[]} legend */
function showLegend(legend) {
  /** @param {Key} key */
  const entry = ({ text, sign, look }) => {
    const sample = make("i", { className: sign === "dot" ? sign : `${sign} ${look}`, hidden: !sign });
    if (sign === "dot") sample.style.background = look;
    return make("li", {}, sample, make("bdi", {}, text));
  };
  update("legend", legend, () => legend.map(entry));
}

/** @param {Shown} what */
export function present(what) {
  shown = what;
  const key = JSON.stringify(what.picture ?? null);
  if (key !== drawn && what.picture) drawing.show(what.picture.scene, what.picture.dots, what.picture.lines);
  else if (!what.picture) drawing.clear();
  drawn = key;
  element("stage").ariaBusy = "false";
  say("caption", words`${what.at ? `As of ${date(what.at)}. ` : ""}${what.caption}`);
  element("caption").dataset.at = what.at ?? "";
  showLegend(what.legend);
  field("csv").disabled = false;
  field("png").disabled = field("arrange").disabled = !what.picture;
}

/** The attribute that nodes are coloured by, or -1 for their communities. @param {View} view */
export function colouredBy({ colour }) {
  return colour ? attributes.columns.findIndex((column) => `:${column.name}` === colour) : (attributes.groups ?? -1);
}

/**
 * Shows only the controls that act on what is drawn, each with the value that is in force.
 * @param {View} view
 * @param {Partial<View>} inForce
 */
export function showFilters(view, inForce) {
  const choices = [["community", "community"], ...attributes.columns.map((column) => [column.name, `:${column.name}`])];
  update("colour", choices, () => choices.map(([text, value]) => new Option(text, value)));
  /** @type {Record<string, string | undefined>} */
  const values = "colour" in inForce ? { ...inForce, colour: choices[colouredBy(view) + 1]?.[1] } : inForce;
  for (const name of FILTERS) {
    /** @type {HTMLElement} */ (element(name).parentElement).hidden = values[name] === undefined;
    if (name !== "weight" || document.activeElement !== element(name)) field(name).value = values[name] ?? "";
  }
}

/** @type {(shown: Shown, ending: string) => string} */
const fileOf = ({ name, at }, ending) => `${name}-${at ?? "all"}.${ending}`;

element("arrange").onclick = () => drawing.rearrange();
element("png").onclick = () => {
  if (!shown) return;
  const { graph, at, caption, legend } = shown;
  const [title, file] = [words`${graph === "default" ? "" : words`Graph ${{ name: graph }}. `}${at ? `As of ${date(at)}. ` : ""}${caption}`, fileOf(shown, "png")];
  captioned(drawing.canvas(), textOf(title), legend).toBlob((blob) => save(file, blob));
};
element("csv").onclick = async () => {
  if (!shown) return;
  const file = fileOf(shown, "csv");
  try {
    say("saving", "Saving…");
    save(file, csv(await shown.table(AbortSignal.timeout(120_000))));
    say("saving", "");
  } catch (error) {
    say("saving", `Nothing was saved. ${error instanceof Error ? error.message : ""}`);
    setTimeout(() => say("saving", ""), 10_000);
  }
};
element("filters").onsubmit = (event) => event.preventDefault();
for (const name of FILTERS) element(name).onchange = () => go({ [name]: field(name).value });
