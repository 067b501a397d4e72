// Follows the address and the server, and has each part of the page brought up to date.

import { go, select, view } from "./address.js";
import { NeedsToken, attributes, describe, described, get, pause, setToken } from "./api.js";
import { annotate, count, counted, date, element, field, fill, lengthOf, shortenLists, update } from "./lists.js";
import { showAnalysis } from "./overview.js";
import { showHeading, showLinks, showReasons, showRoles, showStory, showTies } from "./person.js";
import { drawing, showAround, showFilters, showGraph } from "./stage.js";
import { Timeline } from "./timeline.js";

/** @import { Attributes, Summary, Tick } from "./api.js" */
/** @import { Asking, Role } from "./overview.js" */

const POLL_MS = 1000;
const FRAME_MS = 450;
const PLOTTED_TICKS = 5000;
/** A team can be a third of the nodes, so only its foremost are ringed unless brokers are asked for. */
const RINGED = 10;
/** @type {Role[]} */
const ROLES = ["spanner", "broker", "effector"];

const timeline = new Timeline();
/** @type {{has_past: boolean, is_live: boolean, has_ended: boolean, ready: boolean, events: number} | null} */
let status = null;
let firstGraph = "";
/** The graph and the count of events that the timeline was last fetched for. */
let plotted = "";
/** @type {{at: number, events: number}[]} */
let samples = [];
let shownNode = "";
/** For each part of the page: what it was last asked to show, and how to call that off. @type {Map<string, {key: string, asking: AbortController, isDone: boolean}>} */
const parts = new Map();

/**
 * Starts on a part, unless it shows that already. A new question calls the last one off, and mere `news` waits for it.
 * @param {string} part
 * @param {unknown} question
 * @param {unknown} news
 * @param {(signal: AbortSignal) => Promise<unknown>} show
 */
function keep(part, question, news, show) {
  const last = parts.get(part);
  const asked = JSON.stringify(question);
  const key = asked + JSON.stringify(news);
  if (last && (last.key === key || (!last.isDone && last.key.startsWith(asked)))) return;
  last?.asking.abort();
  const next = { key, asking: new AbortController(), isDone: false };
  parts.set(part, next);
  const fail = (/** @type {unknown} */ error) => {
    next.key = "";
    if (!next.asking.signal.aborted) report(error);
  };
  show(next.asking.signal).catch(fail).finally(() => (next.isDone = true));
}

/** The tick to open with: in history, the one with most ties. */
function usualTick() {
  if (!status || status.is_live) return "";
  return timeline.ticks.reduce((best, tick) => (tick.edges > (best?.edges ?? 0) ? tick : best), timeline.ticks[0])?.window_end ?? "";
}

/**
 * @param {Asking} asking
 * @param {string} node
 */
async function showPicture(asking, node) {
  /** @type {Summary | null} */
  const summary = await get(asking.graph, { at: asking.at }, asking.signal);
  if (!summary) return void (element("caption").textContent = "There is no window at this time.");
  const reasons = () => Promise.all([showTies(node, asking), showReasons(node, asking)]).then((lists) => lists.flat());
  await (node ? showAround(node, summary, asking, reasons()) : showGraph(summary, asking));
}

function render() {
  if (!status) return;
  const { node, at: given, ...rest } = view();
  const graph = ["graphs", rest.graph || firstGraph];
  const isLive = status.is_live;
  const tick = timeline.show(given || usualTick());
  // A stream has only summaries of its past, so its picture stays in the present.
  const at = isLive ? "" : given || usualTick();
  const news = isLive ? Date.now() : "";
  /** @type {(signal: AbortSignal) => Asking} */
  const asking = (signal) => ({ graph, at, isLive, signal });
  showFilters();
  element("now").hidden = !isLive || !given;
  element("content").classList.toggle("live", isLive);
  element("overview").hidden = node !== "";
  element("details").hidden = node === "";
  element("story-part").hidden = isLive || timeline.ticks.length < 2;
  if (node !== shownNode) openNode(node);
  if (!tick) return;

  keep("picture", [graph, at, node, rest, lengthOf("ties"), lengthOf("reasons"), lengthOf("communities")], news, async (signal) => {
    await showPicture(asking(signal), node);
    if (timeline.isPlaying && !isLive) pause(FRAME_MS).then(() => timeline.isPlaying && !signal.aborted && timeline.step(1));
    // The analyses come second, so that they never hold up the picture.
    for (const role of ROLES) keep(role, [graph, at, lengthOf(`${role}s`), node, rest.role, rest.why], news, (signal) => showRole(role, asking(signal)));
    if (node) keep("links", [graph, at, node, rest.why, rest.other], isLive ? timeline.ticks.at(-1)?.window_end : "", (signal) => showLinks(node, asking(signal)));
  });
  if (!isLive && at !== rolesAt) forgetRoles(at);
  if (node && !element("story-part").hidden) keep("story", [graph, node, lengthOf("story")], plotted, (signal) => showStory(node, asking(signal), timeline));
}

/** The tick that the roles are of, and who has each. */
let rolesAt = "";
/** @type {Record<Role, string[]>} */
const holders = { spanner: [], broker: [], effector: [] };

/** @param {string} at */
function forgetRoles(at) {
  rolesAt = at;
  for (const role of ROLES) {
    parts.get(role)?.asking.abort();
    parts.delete(role);
    annotate(`${role}s`, "Computing…");
    fill(`${role}s`, []);
    mark(role, []);
  }
}

/** @type {(role: Role, ids: string[]) => void} */
function mark(role, ids) {
  holders[role] = ids;
  drawing.marks[role] = new Set(role === "broker" && view().role !== role ? ids.slice(0, RINGED) : ids);
  showRoles(ROLES.filter((role) => holders[role].includes(view().node)));
}

/** @type {(role: Role, asking: Asking) => Promise<void>} */
const showRole = async (role, asking) => mark(role, await showAnalysis(role, asking));

/** @param {string} node */
function openNode(node) {
  shownNode = drawing.marks.selected = node;
  shortenLists();
  element("matches").hidden = element("reasons-part").hidden = true;
  field("query").value = "";
  for (const list of ["ties", "links", "story", "story-roles"]) fill(list, []);
  for (const part of ["story", "links"]) {
    parts.get(part)?.asking.abort();
    parts.delete(part);
  }
  annotate("links", "Computing…");
  if (node) showHeading(node).then(() => element("node").focus({ preventScroll: innerWidth > 900 }), report);
}

async function poll() {
  const isFirst = !status;
  /** @type {[typeof status, {graphs: Summary[]} | null, Attributes | null]} */
  const [now, list, about] = await Promise.all([get(["status"]), get(["graphs"], { limit: 1000 }), isFirst ? get(["attributes"]) : null]);
  if (!now) return;
  Object.assign(attributes, about);
  const names = list?.graphs.map(({ graph }) => graph) ?? [];
  if (!names.includes(firstGraph)) firstGraph = names[0] ?? "";
  const graph = view().graph || firstGraph;
  update("graphs", names, () => names.map((name) => new Option(name, name)));
  field("graphs").value = graph;
  element("graphs").hidden = names.length < 2;
  const last = list?.graphs.find((summary) => summary.graph === graph)?.window_end;
  const key = JSON.stringify([graph, last]);
  if (key !== plotted && graph) {
    /** @type {{windows: Tick[]} | null} */
    const found = await get(["graphs", graph, "windows"], { spread: PLOTTED_TICKS, limit: PLOTTED_TICKS });
    timeline.plot(found?.windows ?? []);
    plotted = key;
  }
  status = now;
  samples = [...samples.slice(-4), { at: performance.now(), events: now.events }];
  const rate = (1000 * (now.events - (samples[0]?.events ?? 0))) / (performance.now() - (samples[0]?.at ?? 0) + 1);
  const live = [now.ready ? "Live" : "Not ready", last && date(last), `${count(Math.round(rate))} events a second`].filter(Boolean).join(" · ");
  element("status").textContent = !now.is_live ? `${counted(now.events, "event")}${now.has_ended ? "" : " so far, still reading"}` : live;
  element("status").className = now.has_ended || (now.ready && now.is_live) ? "good" : "";
  element("sign-in").hidden = true;
  element("content").hidden = element("search").hidden = false;
  if (timeline.isPlaying && now.is_live) timeline.step(1);
  render();
}

/** @param {unknown} error */
function report(error) {
  const needsToken = error instanceof NeedsToken;
  element("sign-in").hidden = !needsToken;
  element("content").hidden = element("search").hidden = needsToken;
  const cause = error instanceof Error && !(error instanceof TypeError) ? error.message : "The server does not answer";
  element("status").textContent = needsToken ? "Locked" : cause;
  element("status").className = "";
}

/** @param {string} text */
async function find(text) {
  const at = status && !status.is_live ? view().at || usualTick() : "";
  /** @type {{nodes: {node: string, degree: number}[]} | null} */
  const found = text ? await get(["graphs", view().graph || firstGraph, "nodes"], { q: text, at, ever: true, limit: 12 }) : null;
  const nodes = found?.nodes ?? [];
  await describe(nodes.map(({ node }) => node));
  if (text !== field("query").value) return [];
  const rows = nodes.map(({ node, degree }) => {
    const group = described.get(node)?.values?.[attributes.groups ?? 0];
    return { id: node, detail: `${group ? `${group} · ` : ""}${degree ? counted(degree, "tie") : "not in this window"}` };
  });
  fill("matches", rows);
  element("matches").hidden = text === "";
  return rows;
}

window.onpopstate = render;
element("back").onclick = () => select("");
element("query").oninput = () => find(field("query").value).catch(report);
element("search").onkeydown = (event) => {
  if (event.key === "Escape") element("matches").hidden = true;
};
element("search").onsubmit = (event) => {
  event.preventDefault();
  find(field("query").value).then(([best]) => best && select(best.id), report);
};
element("graphs").onchange = () => go({ graph: field("graphs").value, at: "", node: "", why: "", other: "", community: "" });
element("sign-in").onsubmit = (event) => {
  event.preventDefault();
  setToken(field("token").value);
};

for (;;) {
  if (!document.hidden) await poll().catch(report);
  await pause(timeline.ticks.length ? POLL_MS : POLL_MS / 4);
}
