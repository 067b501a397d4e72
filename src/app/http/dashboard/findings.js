// What has changed: the dated list, and one finding's subject before and after.

import { CLOSED, go, select } from "./address.js";
import { describe, get, nameOf } from "./api.js";
import { LONGEST_LIST, annotate, clearing, element, fill, lengthOf, make, say, update } from "./lists.js";
import { Part } from "./parts.js";
import { coloursOf } from "./pictures.js";
import { colouredBy, present } from "./stage.js";
import { apart, brief, count, counted, date, who, words } from "./words.js";

/** @import { Finding, NodeTies } from "./api.js" */
/** @import { Asking } from "./parts.js" */
/** @import { Key } from "./stage.js" */
/** @import { Timeline } from "./timeline.js" */

/** So many of the ties that changed most are drawn. */
const DRAWN = 80;
/** @type {Record<string, string>} */
const CHANGES = { joined: "New, or at least doubled", left: "Gone, or at most half", strong: "About the same" };

export const findings = new Part((note) => {
  clearing("findings")(note);
  update("marks", null, () => []);
});
export const ownFindings = new Part((note) => {
  clearing("own-findings")(note);
  element("own-findings-part").hidden = true;
});
export const finding = new Part((note) => {
  say("finding-text", note);
  update("finding-groups", null, () => []);
  ["finding-ties", "round-findings"].forEach((list) => clearing(list)(""));
});

/** Without past windows there is nothing to go back to, so the time stays. @type {(it: Finding, asking: Asking) => () => void} */
const opening = ({ id, window_end }, { status }) => () => go({ ...CLOSED, finding: id, ...(status.has_past ? { at: window_end } : {}) });

/** @param {Finding} it */
const sentence = ({ text, nodes, groups }) => apart(text, [...nodes.map(nameOf), ...groups]);

/**
 * @param {string} list
 * @param {Finding[]} all
 * @param {number} total
 * @param {Asking} asking
 */
async function listFindings(list, all, total, asking) {
  await describe(all.slice(0, lengthOf(list)).flatMap(({ nodes }) => nodes), asking.signal);
  fill(list, all.map((it) => ({ id: it.id, label: sentence(it), detail: brief(it.window_end), open: opening(it, asking) })), total);
}

/**
 * @param {Asking} asking
 * @param {Record<string, string | number>} query
 * @returns {Promise<{total: number, findings: Finding[]} | null>}
 */
const ask = ({ graph, signal }, query) => get([...graph, "findings"], { limit: LONGEST_LIST, ...query }, signal);

/**
 * @param {Asking} asking
 * @param {Timeline} timeline
 */
export async function showFindings(asking, timeline) {
  const { is_live, has_ended } = asking.status;
  if (!is_live && !has_ended) return annotate("findings", "They are looked for once all the input has been read.");
  if (asking.status.slide_seconds === null) return annotate("findings", "Changes need more than one window: give a --slide, and events with times.");
  const found = await ask(asking, {});
  const all = found?.findings ?? [];
  await listFindings("findings", all, found?.total ?? 0, asking);
  const none = "No findings. The first six rounds or more only learn what is usual, and later ones are compared with those.";
  annotate("findings", !found ? "Nothing looks for changes: add them with --analyses all,changes." : all.length ? `${counted(found.total, "finding")}, the latest first.` : none);
  // The first finding of each round stands for it. The list has the same for the keyboard.
  const rounds = all.filter((it, at) => it.window_end !== all[at - 1]?.window_end);
  const places = rounds.map((it) => timeline.place(it.window_end));
  update("marks", [places, rounds.map(({ id }) => id)], () =>
    rounds.map((it, at) => {
      const mark = make("button", { type: "button", tabIndex: -1, title: `${brief(it.window_end)}: ${it.text}`, onclick: opening(it, asking) });
      mark.style.left = `${100 * (places[at] ?? 0)}%`;
      return mark;
    }),
  );
}

/** @param {Asking} asking */
export async function showOwnFindings(asking) {
  const found = asking.status.is_live || asking.status.has_ended ? await ask(asking, { node: asking.view.node, limit: lengthOf("own-findings") }) : null;
  await listFindings("own-findings", found?.findings ?? [], found?.total ?? 0, asking);
  annotate("own-findings", "");
  element("own-findings-part").hidden = !found?.total;
}

/**
 * The finding that the address names, the others of its round, and its subjects' ties with their weights before and after.
 * Those are null unless both windows are kept.
 * @param {Asking} asking
 */
async function compare(asking) {
  const { graph, view, signal } = asking;
  const all = (await ask(asking, {}))?.findings ?? [];
  const it = all.find(({ id }) => id === view.finding);
  if (!it) throw new Error("This finding is not among those that are kept.");
  /** @type {({source: string | null} | null)[]} */
  const moments = await Promise.all([it.since, it.window_end].map((at) => get([...graph, "tick"], { at }, signal)));
  const areKept = moments.every((moment) => moment?.source === "history");
  /** @type {Map<string, {a: string, b: string, weights: number[]}>} */
  const ties = new Map();
  for (const [side, at] of areKept ? [it.since, it.window_end].entries() : []) {
    for (const a of it.nodes) {
      /** @type {NodeTies | null} */
      const found = await get([...graph, "nodes", a, "ties"], { at, limit: LONGEST_LIST }, signal);
      for (const { node: b, weight } of found?.ties ?? []) {
        const key = JSON.stringify([a, b].sort());
        const tie = ties.get(key) ?? { a, b, weights: [0, 0] };
        tie.weights[side] = weight;
        ties.set(key, tie);
      }
    }
  }
  const changes = [...ties.values()].map(({ a, b, weights: [before = 0, after = 0] }) => {
    return { a, b, before, after, kind: after >= 2 * before ? "joined" : 2 * after <= before ? "left" : "strong" };
  });
  // A tie between two subjects is what the finding is about.
  /** @param {(typeof changes)[number]} tie */
  const rank = ({ b, before, after }) => (it.nodes.includes(b) ? 1e15 : 0) + Math.abs(after - before);
  changes.sort((one, other) => rank(other) - rank(one));
  await describe([...it.nodes, ...changes.slice(0, Math.max(DRAWN, lengthOf("finding-ties"))).map(({ b }) => b)], signal);
  return { it, round: all.filter((other) => other.window_end === it.window_end && other !== it), changes: areKept ? changes : null };
}

/** @param {Asking} asking */
const whyNoWindows = ({ status }) => (status.has_past ? "The window before or after it is not kept." : "To see the windows before and after it, start the daemon with --keep.");

/** @param {Asking} asking */
export async function showFinding(asking) {
  const { it, round, changes } = await compare(asking);
  await listFindings("round-findings", round, round.length, asking);
  annotate("round-findings", round.length ? "Also in this round:" : "");
  say("finding-text", sentence(it));
  const [a = "", b = ""] = [...it.groups].sort();
  const toPair = it.kind.startsWith("groups_") && "groups" in asking.status.analyses ? [{ text: "The two groups' trend", run: () => go({ ...CLOSED, show: "groups", a, b }) }] : [];
  const buttons = [...toPair, ...it.nodes.map((node) => ({ text: nameOf(node), run: () => select(node) }))];
  update("finding-groups", [it.id, buttons], () => buttons.map(({ text, run }) => make("button", { type: "button", className: "chip", onclick: run }, make("bdi", {}, text))));
  annotate("finding-ties", changes ? `Weights in the window to ${brief(it.since)}, and in the one to ${date(it.window_end)}.${changes.length || !it.nodes.length ? "" : " Neither has a tie of it: what is expected comes from earlier windows too."}` : whyNoWindows(asking));
  const rows = (changes ?? []).map(({ a, b, before, after, kind }) => {
    return { id: b, ...(it.nodes.length > 1 ? { label: words`${who(a)} and ${who(b)}` } : {}), detail: `${count(before)} → ${count(after)}`, line: kind };
  });
  fill("finding-ties", rows);
}

/** @param {Asking} asking */
export async function drawFinding(asking) {
  const { it, changes } = await compare(asking);
  if (!changes) throw new Error(whyNoWindows(asking));
  const side = asking.view.side === "before" || asking.view.side === "after" ? asking.view.side : null;
  const drawn = changes.slice(0, DRAWN);
  const heaviest = Math.max(...drawn.flatMap(({ before, after }) => [before, after]));
  const nodes = [...new Set([...it.nodes, ...drawn.map(({ b }) => b)])].map((node) => ({ node, community: null }));
  const { colourOf, legend } = coloursOf(nodes, colouredBy(asking.view));
  const isTied = new Set(drawn.filter((tie) => !side || tie[side]).flatMap(({ a, b }) => [a, b]));
  const dots = nodes.map(({ node }) => {
    const isSubject = it.nodes.includes(node);
    return { id: node, name: nameOf(node), cluster: null, colour: colourOf(node), size: isSubject ? 1.8 : 1, isFaint: !isSubject && !isTied.has(node), open: () => select(node) };
  });
  // Both sides have all the lines, so that every node has the same place in them.
  const lines = drawn.map((tie) => {
    const weight = side ? tie[side] : Math.max(tie.before, tie.after);
    return { source: tie.a, target: tie.b, kind: !side ? tie.kind : weight ? "strong" : "", width: 0.5 + 2.5 * Math.sqrt(weight / heaviest) };
  });
  /** @type {Key[]} */
  const keys = Object.entries(side ? { strong: "Thicker for more weight" } : CHANGES).map(([look, text]) => ({ text, sign: "line", look }));
  const [before, after] = [changes.filter((tie) => tie.before).length, changes.filter((tie) => tie.after).length];
  const subjects = it.nodes.flatMap((node, at) => [at ? ", " : "", who(node)]);
  const cut = drawn.length < changes.length ? ` The ${count(drawn.length)} that changed most are drawn.` : "";
  const caption = it.nodes.length ? words`The ties of ${subjects}: ${count(before)} before, at ${brief(it.since)}, and ${count(after)} after, at ${brief(it.window_end)}.${cut}` : words`This finding names no node.`;
  /** @param {AbortSignal} signal */
  const table = async (signal) => {
    await describe(changes.map(({ b }) => b), signal);
    return [["a", "b", "weight_before", "weight_after", "name_a", "name_b"], ...changes.map(({ a, b, before, after }) => [a, b, before, after, nameOf(a), nameOf(b)])];
  };
  const picture = { scene: `finding ${it.id}`, dots, lines };
  present({ graph: asking.graph[1] ?? "", at: side === "before" ? it.since : it.window_end, caption, legend: [...legend, ...keys], picture, name: "finding", table });
}

element("finding-back").onclick = () => go({ finding: "", side: "" });
