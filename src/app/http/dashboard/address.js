// The address holds the whole view, so that Back works and a link can be shared.

const EMPTY = { graph: "", at: "", node: "", why: "", other: "", labels: "", weight: "", role: "", colour: "", fold: "", community: "", finding: "", side: "", show: "", a: "", b: "" };

/** @typedef {typeof EMPTY} View */

/** What closes whatever is open, and leaves the graph, the time and the filters. */
export const CLOSED = { node: "", why: "", other: "", community: "", finding: "", side: "", show: "", a: "", b: "" };

/** @returns {View} */
export function view() {
  return { ...EMPTY, ...Object.fromEntries(new URLSearchParams(location.hash.slice(1))) };
}

/** Has the page drawn again. */
export const redraw = () => dispatchEvent(new Event("popstate"));

/**
 * Changes parts of the view. Only a move to another subject is a step for Back.
 * @param {Partial<View>} parts
 */
export function go(parts) {
  const before = view();
  const after = { ...before, ...parts };
  const address = `#${new URLSearchParams(Object.entries(after).filter(([, value]) => value !== ""))}`;
  /** @param {View} it */
  const subject = (it) => JSON.stringify([it.graph, it.node, it.community, it.finding, it.show]);
  history[subject(after) === subject(before) ? "replaceState" : "pushState"](null, "", address);
  redraw();
}

/** @param {string} node */
export const select = (node) => go({ ...CLOSED, community: view().community, node });
