// Polls the API and fills in the page. An id only ever becomes a text node.

import { NeedsToken, get, setToken } from "./api.js";
import { Chart } from "./chart.js";
import { Drawing } from "./drawing.js";

/** @import { Brokers, Effectors, Links, NodeTies, Spanners, Spread, Summary, Tie } from "./api.js" */
/** @typedef {{id: string, detail: string, line?: string, title?: string | undefined}} Row */

const POLL_MS = 1000;
const DRAWN_TIES = 1200;
/** Finding the communities of a larger graph at every tick would hold up the picture. */
const COLOURED_TIES = 1_000_000;
const DRAWN_AROUND = 300;
const LISTED = 12;

/** @param {string} id */
const element = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
/** @param {string} id */
const field = (id) => /** @type {HTMLInputElement} */ (element(id));
/** @param {number} value */
const count = (value) => value.toLocaleString(undefined, { maximumFractionDigits: 2 });

/** @param {string} time */
const date = (time) => time.replace("T", " ").replace("Z", " UTC");

const drawing = new Drawing(element("drawing"), select);
const throughput = new Chart(element("throughput"), { maximumSignificantDigits: 3 });
const size = new Chart(element("size"), {});
const share = new Chart(element("share"), { style: "percent", maximumFractionDigits: 1 });

/** @type {string | null} */
let selected = nodeInAddress();
/** Counts changes of what is shown, so that a slow reply to an old question is dropped. */
let question = 0;
/** @type {{at: number, events: number}[]} */
let samples = [];
/** What the graph and the lists were last fetched for. */
let shown = "";
/** @type {{about: string, asked: string, links: Links | null, isPending: boolean, fault?: string}} */
let advised = { about: "", asked: "", links: null, isPending: false };

/** The address names the chosen node, so that Back works and a link can be shared. */
function nodeInAddress() {
  return new URLSearchParams(location.hash.slice(1)).get("node");
}

/** @param {string | null} id */
function select(id) {
  if (id !== selected) history.pushState(null, "", `#${new URLSearchParams(id === null ? {} : { node: id })}`);
  showSelected();
}

function showSelected() {
  selected = nodeInAddress();
  element("matches").hidden = true;
  field("query").value = "";
  refresh().catch(report);
}

/**
 * A list that has not changed is left alone, so that it keeps the keyboard's focus.
 * @param {string} list
 * @param {Row[]} rows
 */
function fill(list, rows) {
  const key = JSON.stringify(rows);
  if (element(list).dataset.rows === key) return;
  element(list).dataset.rows = key;
  const items = rows.map(({ id, detail, line, title = "" }) => {
    const button = Object.assign(document.createElement("button"), { type: "button", title, onclick: () => select(id) });
    if (line) button.append(Object.assign(document.createElement("i"), { className: `line ${line}` }));
    button.append(Object.assign(document.createElement("bdi"), { textContent: id }));
    button.append(Object.assign(document.createElement("small"), { textContent: detail }));
    const item = document.createElement("li");
    item.append(button);
    return item;
  });
  element(list).replaceChildren(...items);
}

/**
 * @param {string} list
 * @param {string | null} note
 * @param {Row[]} rows
 * @param {{window_end: string | null} | null} answer It may be older than the window, so it shows its own date.
 */
function section(list, note, rows, answer) {
  element(`${list}-date`).textContent = answer?.window_end ? `As of ${date(answer.window_end)}` : "";
  element(`${list}-note`).textContent = note ?? "Not computed yet.";
  fill(list, rows);
}

/** @param {Spanners["nodes"][number]} spanner */
function spannerRow({ node, cuts_off }) {
  return { id: node, detail: cuts_off.length ? `cuts off ${cuts_off.slice(0, 3).map(count).join(" + ")}${cuts_off.length > 3 ? " + …" : ""}` : "shortens paths" };
}

/** @param {Brokers["teams"][number]} team */
function brokerRows({ radius, members }) {
  return members.map(({ node, reaches, uncontacted }) => ({ id: node, detail: uncontacted ? "nobody contacts it" : `radius ${radius} · reaches ${count(reaches)}` }));
}

/** @param {NodeTies["ties"][number]} tie */
function tieRow({ node, weight, label, blocked_by }) {
  const rivals = blocked_by?.slice(0, 3).map(({ center, other }) => `${center} – ${other}`).join(", ");
  return { id: node, detail: `${label} · ${count(weight)}`, line: label, title: rivals && `Weak, as it would make a wedge with the strong ${rivals}` };
}

/** @param {Spread} spread */
function effectorRows({ item, effectors, sources }) {
  const what = item ?? "activity";
  if (!sources) return effectors.map((id) => ({ id, detail: what }));
  return sources.map(({ node, accounts_for }) => ({ id: node, detail: `${what} · accounts for ${count(Math.round(accounts_for))}` }));
}

/**
 * @param {Spanners | null} spanners
 * @param {Brokers | null} brokers
 * @param {Effectors | null} effectors
 */
function showAnalyses(spanners, brokers, effectors) {
  const spannerRows = spanners?.nodes.map(spannerRow) ?? [];
  const members = brokers?.teams.toReversed().flatMap(brokerRows) ?? [];
  const sources = effectors?.effectors.filter((spread) => spread.better_than_nobody).flatMap(effectorRows) ?? [];
  const spread = sources.length ? "Where things most plausibly spread from." : "Nothing seems to have spread along the ties.";
  section("spanners", spanners && `Without these, ${count(spanners.separated_pairs)} pairs lose touch.`, spannerRows.slice(0, LISTED), spanners);
  section("effectors", effectors && spread, sources.slice(0, LISTED), effectors);
  section("brokers", brokers && `A team of ${count(brokers.size)} reaches ${brokers.coverage < 1 ? `${Math.floor(100 * brokers.coverage)}%` : "everyone"}.`, members.slice(0, LISTED), brokers);
  /** @param {Row[]} rows */
  const ids = (rows) => new Set(rows.map(({ id }) => id));
  return { spanners: ids(spannerRows), brokers: ids(members), effectors: ids(sources), selected };
}

/**
 * @param {NodeTies | null} ties
 * @param {Links | null} links
 */
function showNode(ties, links) {
  const listed = ties?.ties.map(tieRow) ?? [];
  const rows = links?.links.map(({ node, probability }) => ({ id: node, detail: chance(probability, links.calibrated), line: "suggested" })) ?? [];
  element("node").textContent = selected;
  section("ties", ties ? `${count(ties.total)} in all, the heaviest first.` : "This node has left the window.", listed, ties);
  const none = advised.isPending ? "Computing…" : (advised.fault ?? "There are no candidates.");
  const span = links?.calibrated ? `Chances are for the next ${duration(links.horizon_seconds ?? 0)}.` : "Scores only rank them.";
  section("links", rows.length ? `The links that are expected to bring it closest to everyone. ${span}` : none, rows, links);
}

/** @param {number} seconds */
function duration(seconds) {
  const [unit, size] = Object.entries({ day: 86400, hour: 3600, minute: 60 }).find(([, size]) => seconds >= size) ?? ["second", 1];
  return (seconds / size).toLocaleString("en", { style: "unit", unit, unitDisplay: "long", maximumFractionDigits: 1 });
}

/**
 * @param {number} probability
 * @param {boolean} isCalibrated
 */
function chance(probability, isCalibrated) {
  if (!isCalibrated) return `score ${probability.toLocaleString(undefined, { maximumSignificantDigits: 2 })}`;
  return probability < 0.01 ? "under 1% likely" : `${Math.round(100 * probability)}% likely`;
}

/**
 * Recommendations can be slow on a large graph, so nothing waits for them, and one request runs at a time.
 * @param {string[]} path
 * @param {string | null | undefined} tick
 */
async function askForLinks(path, tick) {
  const [about, asked] = [JSON.stringify(path), JSON.stringify([path, tick])];
  if (advised.isPending || advised.asked === asked) return;
  advised.isPending = true;
  try {
    advised = { about, asked, links: await get([...path, "links"]), isPending: false };
  } catch (error) {
    advised = { about, asked, links: null, isPending: false, fault: error instanceof Error ? error.message : "" };
  }
  refresh().catch(report);
}

/** Brings the graph and the lists up to date. Returns the graph's summary. */
async function refresh() {
  const [asked, graph, node] = [++question, ["graphs", field("graphs").value], selected];
  /** @type {[Summary | null, Spanners | null, Brokers | null, Effectors | null]} */
  const [summary, ...analyses] = await Promise.all([get(graph), get([...graph, "spanners"]), get([...graph, "brokers"]), get([...graph, "effectors"])]);
  if (asked !== question) return summary;
  const marks = showAnalyses(...analyses);
  const key = JSON.stringify([graph, node, summary?.window_end, analyses, advised.asked]);
  if (key === shown) return summary;

  const path = [...graph, "nodes", node ?? ""];
  /** @type {[{window_end: string | null, ties: Tie[], communities?: Record<string, number>} | null, NodeTies | null]} */
  const [drawn, ties] = await Promise.all([
    node === null ? get([...graph, "ties"], { limit: `${DRAWN_TIES}`, communities: `${(summary?.edges ?? 0) <= COLOURED_TIES}` }) : get([...path, "neighborhood"], { limit: `${DRAWN_AROUND}` }),
    node === null ? null : get([...path, "ties"], { limit: `${LISTED}`, reasons: "true" }),
  ]);
  if (asked !== question) return summary;
  // A large graph's view can be some ticks behind its summary, and is then asked for again.
  shown = (drawn?.window_end ?? "") >= (summary?.window_end ?? "") ? key : "";
  if (node !== null) askForLinks(path, summary?.window_end);
  const links = advised.about === JSON.stringify(path) ? advised.links : null;
  const advice = links?.links.map((link) => ({ a: node ?? "", b: link.node, label: "suggested" })) ?? [];
  drawing.show([...(drawn?.ties ?? []), ...advice], marks, new Map(Object.entries(drawn?.communities ?? {})));
  showNode(ties, links);
  element("overview").hidden = node !== null;
  element("details").hidden = node === null;
  element("caption").textContent = caption(summary, drawn?.ties.length ?? 0);
  return summary;
}

/**
 * @param {Summary | null} summary
 * @param {number} drawn
 */
function caption(summary, drawn) {
  if (!summary) return "Waiting for the first tick";
  if (selected !== null) return `${count(drawn)} ties around ${selected}`;
  const which = drawn < summary.edges ? `The ${count(drawn)} heaviest of` : "All";
  return `${which} ${count(summary.edges)} ties among ${count(summary.nodes)} nodes`;
}

/** @param {Summary[]} graphs */
function listGraphs(graphs) {
  const [menu, names] = [field("graphs"), graphs.map(({ graph }) => graph)];
  if (menu.dataset.names === JSON.stringify(names)) return;
  const chosen = menu.value;
  menu.dataset.names = JSON.stringify(names);
  menu.replaceChildren(...names.map((name) => new Option(name, name, false, name === chosen)));
  menu.hidden = names.length < 2;
}

async function poll() {
  /** @type {[{ready: boolean, events: number} | null, {graphs: Summary[]} | null]} */
  const [status, all] = await Promise.all([get(["status"]), get(["graphs"], { limit: "500" })]);
  element("sign-in").hidden = true;
  element("content").hidden = false;
  listGraphs(all?.graphs ?? []);
  const sample = { at: performance.now() / 1000, events: status?.events ?? 0 };
  const [first] = samples;
  if (first) throughput.add(Math.max(sample.events - first.events, 0) / (sample.at - first.at));
  samples = [...samples.slice(-2), sample];

  const summary = await refresh();
  size.add(summary?.edges ?? 0);
  share.add(summary?.edges ? summary.strong_edges / summary.edges : 0);
  const until = summary?.window_end ? ` · window to ${date(summary.window_end)}` : "";
  element("status").textContent = `${status?.ready ? "Live" : "Not ready"}${until}`;
  element("status").className = status?.ready ? "live" : "";
}

/** @param {unknown} error */
function report(error) {
  const needsToken = error instanceof NeedsToken;
  element("sign-in").hidden = !needsToken;
  element("content").hidden = needsToken;
  const cause = error instanceof Error && !(error instanceof TypeError) ? error.message : "The daemon does not answer";
  element("status").textContent = needsToken ? "Locked" : cause;
  element("status").className = "";
}

/** @param {string} text */
async function find(text) {
  /** @type {{nodes: {node: string, degree: number}[]} | null} */
  const found = text ? await get(["graphs", field("graphs").value, "nodes"], { q: text, limit: "8" }) : null;
  if (text !== field("query").value) return [];
  const rows = found?.nodes.map(({ node, degree }) => ({ id: node, detail: `${count(degree)} ties` })) ?? [];
  fill("matches", rows);
  element("matches").hidden = text === "";
  return rows;
}

window.onpopstate = showSelected;
element("back").onclick = () => select(null);
element("query").oninput = () => find(field("query").value).catch(report);
element("search").onsubmit = (event) => {
  event.preventDefault();
  find(field("query").value).then(([best]) => best && select(best.id), report);
};
element("graphs").onchange = () => {
  size.clear();
  share.clear();
  select(null);
};
element("sign-in").onsubmit = (event) => {
  event.preventDefault();
  setToken(field("token").value);
};

for (;;) {
  if (!document.hidden) await poll().catch(report);
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
}
