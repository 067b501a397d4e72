// The address holds the whole view, so that Back works and a link can be shared.

const EMPTY = { graph: "", at: "", node: "", why: "", other: "", labels: "", weight: "", role: "", colour: "", fold: "", community: "" };

/** @typedef {typeof EMPTY} View */

/** @returns {View} */
export function view() {
  return { ...EMPTY, ...Object.fromEntries(new URLSearchParams(location.hash.slice(1))) };
}

/**
 * Changes parts of the view. Only a move to another node or community is a step for Back.
 * @param {Partial<View>} parts
 */
export function go(parts) {
  const before = view();
  const after = { ...before, ...parts };
  const address = `#${new URLSearchParams(Object.entries(after).filter(([, value]) => value !== ""))}`;
  const isStep = after.node !== before.node || after.community !== before.community;
  history[isStep ? "pushState" : "replaceState"](null, "", address);
  dispatchEvent(new Event("popstate"));
}

/** @param {string} node */
export const select = (node) => go({ node, why: "", other: "" });
