// Colours for groups of nodes.

export const PALETTE = ["#3b6fd4", "#f2a516", "#e5484d", "#12a594", "#9357d6", "#f48fc0", "#7ab317", "#8d5a36", "#5cc4f0", "#c2259c", "#c9c24a", "#1f6f4a"];
export const NO_GROUP = "#98a2b3";

/** @type {Map<string, string>} */
let last = new Map();

/**
 * A community takes the colour that most of its members had, so that colours last from tick to tick.
 * @param {{node: string, community: number | null}[]} nodes
 */
export function byCommunity(nodes) {
  /** @type {Map<number, string[]>} */
  const members = new Map();
  for (const { node, community } of nodes) {
    if (community !== null) members.set(community, members.get(community) ?? []).get(community)?.push(node);
  }
  const largest = [...members].sort(([one], [other]) => one - other).slice(0, PALETTE.length);
  const free = new Set(PALETTE);
  const colours = new Map();
  for (const [, ids] of largest) {
    /** @param {string} colour */
    const votes = (colour) => ids.filter((id) => last.get(id) === colour).length;
    const [colour = NO_GROUP] = [...free].sort((one, other) => votes(other) - votes(one));
    free.delete(colour);
    for (const id of ids) colours.set(id, colour);
  }
  if (colours.size) last = colours;
  return colours;
}
