// A figure with its latest value, and the last two minutes as a line.

const POINTS = 120;

export class Chart {
  /** @type {number[]} */
  #values = [];
  #figure;
  #format;

  /**
   * @param {HTMLElement} figure
   * @param {Intl.NumberFormatOptions} format
   */
  constructor(figure, format) {
    this.#figure = figure;
    this.#format = new Intl.NumberFormat(undefined, format);
  }

  clear() {
    this.#values = [];
  }

  /** @param {number} value */
  add(value) {
    this.#values = [...this.#values.slice(1 - POINTS), value];
    this.#figure.querySelector("output")?.replaceChildren(this.#format.format(value));

    const top = 1.15 * Math.max(...this.#values) || 1;
    const last = this.#values.length - 1;
    const line = this.#values.map((each, at) => `${at},${1 - each / top}`).join(" ");
    const svg = this.#figure.querySelector("svg");
    svg?.setAttribute("viewBox", `0 0 ${Math.max(last, 1)} 1`);
    svg?.setAttribute("preserveAspectRatio", "none");
    svg?.replaceChildren(shape("polygon", `0,1 ${line} ${last},1`), shape("polyline", line));
  }
}

/**
 * @param {string} kind
 * @param {string} points
 */
function shape(kind, points) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", kind);
  element.setAttribute("points", points);
  return element;
}
