// The rule for every part of the page that asks the server: it shows the answer to its present question, or nothing.

import { redraw } from "./address.js";
import { Locked, Unreachable } from "./api.js";

/** @import { View } from "./address.js" */
/** @import { Status } from "./api.js" */

/**
 * What a part needs to ask about one graph.
 * @typedef {object} Asking
 * @property {string[]} graph The start of its routes.
 * @property {string} at The tick, or nothing for the present of a live stream.
 * @property {Status} status
 * @property {View} view
 * @property {AbortSignal} signal
 */

export const LOADING = "Loading…";

/** @type {Part[]} */
const all = [];

export class Part {
  #clear;
  #question = "";
  #news = "";
  /** @type {AbortController | null} */
  #asking = null;
  #hasLaterNews = false;

  /** @param {(note: string) => void} clear Takes away all that it shows, and shows the note, which may be empty. */
  constructor(clear) {
    this.#clear = clear;
    all.push(this);
  }

  /**
   * Another `question` takes the old answer away at once. With other `news`, that stays until the next has come.
   * @param {unknown} question
   * @param {unknown} news
   * @param {(signal: AbortSignal) => Promise<unknown>} show It must draw nothing once the signal has aborted.
   */
  follow(question, news, show) {
    const [asked, told] = [JSON.stringify(question), JSON.stringify(news)];
    if (asked !== this.#question) {
      this.#asking?.abort();
      this.#clear(LOADING);
    } else if (told === this.#news || this.#asking) {
      this.#hasLaterNews = told !== this.#news;
      return;
    }
    const asking = (this.#asking = new AbortController());
    [this.#question, this.#news, this.#hasLaterNews] = [asked, told, false];
    /** @param {unknown} error */
    const fail = (error) => {
      if (asking.signal.aborted) return;
      this.#clear(error instanceof Error ? error.message : "");
      // The next look at the server tries it again, or finds that the whole page is out of reach.
      if (error instanceof Locked || error instanceof Unreachable) this.#news = "";
      else if (error instanceof TypeError) throw error;
    };
    show(asking.signal).catch(fail).finally(() => {
      if (this.#asking !== asking) return;
      this.#asking = null;
      if (this.#hasLaterNews) redraw();
    });
  }

  stop() {
    if (!this.#question) return;
    this.#asking?.abort();
    [this.#asking, this.#question] = [null, ""];
    this.#clear("");
  }

  static stopAll() {
    for (const part of all) part.stop();
  }
}
