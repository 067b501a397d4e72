// A box that finds a node by its id, name or attributes.

import { attributes, describe, described, get } from "./api.js";
import { element, field, fill, say } from "./lists.js";
import { counted, words } from "./words.js";

/** @import { Asking } from "./parts.js" */

const LISTED = 12;

export class Search {
  /** Where it looks. Null while there is no window to look in. @type {Pick<Asking, "graph" | "at"> | null} */
  #place = null;
  #asking = new AbortController();
  #name;
  #choose;

  /**
   * @param {string} name The id of its form. Those of its parts begin with that.
   * @param {(node: string) => void} choose
   */
  constructor(name, choose) {
    this.#name = name;
    this.#choose = choose;
    const [form, input] = [element(name), field(`${name}-query`)];
    input.oninput = () => this.#find();
    form.onsubmit = async (event) => {
      event.preventDefault();
      const [best, second] = await this.#find();
      // Of two who have the same name, neither is the better guess.
      if (best && (!second?.is_exact || best.node === input.value.trim())) this.#open(best.node);
    };
    form.onkeydown = (event) => {
      const stops = [input, ...element(`${name}-matches`).querySelectorAll("button")];
      const by = { ArrowDown: 1, ArrowUp: -1 }[event.key];
      if (event.key === "Escape") this.close();
      if (!by) return;
      event.preventDefault();
      stops[stops.findIndex((stop) => stop === document.activeElement) + by]?.focus();
    };
  }

  /** @param {Pick<Asking, "graph" | "at"> | null} place */
  lookIn(place) {
    const hasMoved = JSON.stringify(place) !== JSON.stringify(this.#place);
    this.#place = place;
    element(this.#name).hidden = !place;
    if (!place) this.close();
    else if (hasMoved && field(`${this.#name}-query`).value) void this.#find();
  }

  close() {
    this.#asking.abort();
    field(`${this.#name}-query`).value = "";
    this.#show(null, []);
  }

  /** @param {string} node */
  #open(node) {
    this.close();
    this.#choose(node);
  }

  /** @type {(note: string | null, rows: import("./lists.js").Row[]) => void} */
  #show(note, rows) {
    element(`${this.#name}-found`).hidden = note === null;
    say(`${this.#name}-note`, note ?? "");
    fill(`${this.#name}-matches`, rows);
  }

  async #find() {
    this.#asking.abort();
    const [{ signal }, q] = [(this.#asking = new AbortController()), field(`${this.#name}-query`).value];
    if (!q.trim() || !this.#place) {
      this.#show(null, []);
      return [];
    }
    try {
      /** @type {{nodes: {node: string, degree: number, is_exact?: boolean}[]} | null} */
      const found = await get([...this.#place.graph, "nodes"], { q, at: this.#place.at, ever: true, limit: LISTED }, signal);
      const nodes = found?.nodes ?? [];
      await describe(nodes.map(({ node }) => node), signal);
      const isShared = !!nodes[1]?.is_exact;
      const rows = nodes.map(({ node, degree, is_exact }) => {
        const about = [isShared && is_exact ? node : "", described.get(node)?.values?.[attributes.groups ?? 0]].flatMap((name) => (name ? words`${{ name }} · ` : []));
        return { id: node, detail: words`${about}${degree ? counted(degree, "tie") : "not in this window"}`, open: () => this.#open(node) };
      });
      this.#show(!rows.length ? "No node matches." : isShared ? "Several have that name: choose one." : "", rows);
      return nodes;
    } catch (error) {
      if (!signal.aborted) this.#show(error instanceof Error ? error.message : "", []);
      return [];
    }
  }
}
