// Follows the address and the server, and draws the whole page from the state that they give.

import { CLOSED, go, select } from "./address.js";
import { Busy, Unreachable, getOnce, pause, setToken } from "./api.js";
import { drawFinding, finding, findings, ownFindings, showFinding, showFindings, showOwnFindings } from "./findings.js";
import { drawGroups, pair, showPair, showTrend, trend } from "./groups.js";
import { element, field, lengthOf, make, say, shortenLists, update } from "./lists.js";
import { ROLES, markRoles, roleParts, showAnalysis } from "./overview.js";
import { Part } from "./parts.js";
import * as person from "./person.js";
import { planOf, showAround, showWhole } from "./pictures.js";
import { asksForReach, drawReach, reach, showReach, showReachButtons } from "./reach.js";
import { Search } from "./search.js";
import { drawing, showFilters, stage } from "./stage.js";
import { stateAfter, stateOf } from "./state.js";
import { Timeline } from "./timeline.js";
import { count, counted, date } from "./words.js";

/** @import { Status } from "./api.js" */
/** @import { Asking } from "./parts.js" */
/** @import { Place, State } from "./state.js" */

const POLL_MS = 1000;
/** A server that is well answers for its status at once. */
const STATUS_MS = 4000;
const FRAME_MS = 450;

const timeline = new Timeline();
const search = new Search("search", select);
const target = new Search("target", (other) => go({ why: "reach", other }));
/** The last answer about the server, or why there was none. @type {Status | Error | null} */
let heard = null;
/** Its counts of events in the last few seconds. @type {{at: number, events: number}[]} */
let samples = [];
/** @type {AbortController | null} */
let refreshing = null;
/** The run and the graph that all parts are about, and what is open beside the picture. */
let subject = "";
let opened = "";
let frame = 0;

/** @param {State} state */
function showHeader(state) {
  const status = "status" in state ? state.status : null;
  const [first, last] = [samples[0], samples.at(-1)];
  const rate = first && last && last.at > first.at ? `${counted(Math.round((1000 * (last.events - first.events)) / (last.at - first.at)), "event")} a second` : "";
  const live = [status?.why_not_ready ? `Not ready: ${status.why_not_ready}` : "Live", status?.last_tick && date(status.last_tick), rate];
  const history = status?.has_ended && !status.events ? "A kept past" : `${count(status?.events ?? 0)} events${status?.has_ended ? "" : " so far, still reading"}`;
  say("status", !status ? (state.kind === "locked" ? "Locked" : "Not connected") : status.is_live ? live.filter(Boolean).join(" · ") : history);
  element("status").className = status && (status.is_live ? !status.why_not_ready : status.has_ended) ? "good" : "";
  const graphs = "graphs" in state ? state.graphs : [];
  update("graphs", graphs, () => graphs.map(({ name, isQuiet }) => new Option(isQuiet ? `${name} (quiet)` : name, name)));
  field("graphs").value = "graph" in state ? state.graph : "";
  element("graphs").hidden = graphs.length < 2;
}

/**
 * Gives each part its question, or stops it.
 * @param {State & Place} state
 */
function showParts(state) {
  const { status, view, moment, plotted } = state;
  const tick = state.kind === "tick" ? state.tick : null;
  const graph = ["graphs", state.graph];
  const at = moment.source === "history" ? (moment.tick?.window_end ?? "") : "";
  // The present changes by itself, and the answers of its last tick may still be on their way.
  const news = status.is_live && !moment.later ? samples.at(-1)?.at : 0;
  const longNews = [plotted.windows[0]?.window_end, plotted.windows.at(-1)?.window_end, status.has_ended];
  const panel = view.finding ? "finding" : view.node ? "details" : view.show === "groups" ? "pair-panel" : "overview";
  /**
   * @param {Part} part
   * @param {unknown} isWanted
   * @param {unknown[]} question
   * @param {unknown[]} news
   * @param {(asking: Asking) => Promise<unknown>} show
   */
  const follow = (part, isWanted, question, news, show) => (isWanted ? part.follow(question, news, (signal) => show({ graph, at, status, view, signal })) : part.stop());

  const plan = tick && planOf(view, tick, !at);
  const scene = panel === "finding" ? "finding" : !plan ? "" : panel === "pair-panel" ? "groups" : view.node && asksForReach(view) ? "reach" : "ties";
  showFilters(view, scene === "finding" ? { side: view.side } : scene === "ties" && plan ? plan.filters : {});
  element("stage").dataset.scene = scene;
  element("fold").hidden = scene !== "ties" || !plan?.mayFold;
  element("fold").textContent = view.community ? "All communities" : plan?.isFolded ? "Unfold" : "Fold";
  element("fold").onclick = () => go(view.community ? { community: "" } : { fold: plan?.isFolded ? "no" : "yes" });
  element("show-groups").hidden = !("groups" in status.analyses) && scene !== "groups";
  element("show-groups").ariaPressed = `${panel === "pair-panel"}`;
  element("show-groups").onclick = () => go({ ...CLOSED, show: panel === "pair-panel" ? "" : "groups" });
  say("why-empty", !scene && state.kind === "empty" ? state.says : "");
  const offers = !scene && state.kind === "empty" ? state.offers : [];
  update("offers", offers, () => offers.map(({ text, to }) => make("button", { type: "button", className: "chip", onclick: () => go(to) }, make("bdi", {}, text))));
  const drawn = scene === "finding" ? [view.finding, view.side] : scene === "groups" ? [at] : [at, view.node, view.why, view.other, view.colour, plan?.query, plan?.isFolded];
  follow(stage, scene, [scene, drawn], scene === "finding" ? [] : [news, view.a, view.b, lengthOf("ties"), lengthOf("communities")], async (asking) => {
    if (scene === "finding") await drawFinding(asking);
    else if (scene === "groups") await drawGroups(asking);
    else if (scene === "reach") await drawReach(asking);
    else if (plan) await (view.node ? showAround(asking, plan, person.pickedTies(asking)) : showWhole(asking, plan));
  });

  for (const id of ["overview", "details", "finding", "pair-panel"]) element(id).hidden = id !== panel;
  for (const part of document.querySelectorAll(".of-tick")) part.toggleAttribute("hidden", !tick);
  follow(findings, true, [], [longNews, lengthOf("findings")], (asking) => showFindings(asking, timeline));
  follow(finding, panel === "finding", [view.finding], [lengthOf("finding-ties"), lengthOf("round-findings")], showFinding);
  for (const role of ROLES) follow(roleParts[role], scene === "ties", [at], [news, lengthOf(`${role}s`)], (asking) => showAnalysis(role, asking));
  markRoles();

  const hasPair = panel === "pair-panel" && view.a && view.b;
  element("no-pair").hidden = !!hasPair;
  follow(pair, hasPair && tick, [at, view.a, view.b], [news], showPair);
  follow(trend, panel === "pair-panel", [view.a, view.b], longNews, async (asking) => (hasPair ? showTrend(asking, plotted.windows) : say("trend-note", "")));

  const node = panel === "details" ? view.node : "";
  const asked = [view.why, view.other];
  drawing.marks.selected = node;
  element("reasons-part").hidden = !person.asksForRole(view) || !tick;
  element("story-part").hidden = !status.has_past || plotted.windows.length < 2;
  showReachButtons(view);
  follow(person.heading, node, [node], [], person.showHeading);
  follow(ownFindings, node, [node], [longNews, lengthOf("own-findings")], showOwnFindings);
  follow(person.ties, node && tick, [at, node], [news, asked, lengthOf("ties")], person.showTies);
  follow(person.reasons, node && tick && person.asksForRole(view), [at, node, view.why], [news, lengthOf("reasons")], person.showReasons);
  follow(reach, node && tick && asksForReach(view), [at, node, asked], [news, lengthOf("reach")], showReach);
  follow(person.links, node && tick, [at, node], [tick?.window_end, view.why === "link" && view.other, lengthOf("links")], person.showLinks);
  follow(person.story, node && !element("story-part").hidden, [node], [longNews, lengthOf("story")], (asking) => person.showStory(asking, timeline));
  search.lookIn(moment.source ? { graph, at } : null);
  target.lookIn(node && tick ? { graph, at } : null);

  const now = JSON.stringify([panel, view.node, view.finding]);
  if (opened && now !== opened) {
    shortenLists();
    element(panel).querySelector("h2")?.focus({ preventScroll: !matchMedia("(max-width: 900px), (max-height: 600px)").matches || panel !== "details" });
    element(panel).parentElement?.scrollTo(0, 0);
  }
  opened = now;
}

/** Once the picture of a tick has been up for a moment, the next is asked for. */
async function playOn() {
  const own = ++frame;
  while (timeline.isPlaying && own === frame && element("stage").ariaBusy === "true") await pause(50);
  await pause(FRAME_MS);
  if (timeline.isPlaying && own === frame) timeline.step(1);
}

let playedAt = "";

/** @param {State} state */
function render(state) {
  const place = state.kind === "tick" || state.kind === "empty" ? state : null;
  const now = place ? JSON.stringify([place.status.run, place.graph]) : "";
  const focused = document.activeElement?.matches("#now, #offers *, #communities *") ? document.activeElement : null;
  if (place?.view.finding) timeline.play(false);
  if (now !== subject) {
    Part.stopAll();
    drawing.clear(true);
    [subject, opened] = [now, ""];
  }
  document.body.dataset.state = state.kind;
  showHeader(state);
  element("sign-in").hidden = state.kind !== "locked";
  if (state.kind !== "locked" || state.says) say("refusal", state.kind === "locked" ? state.says : "");
  element("notice").hidden = state.kind !== "waiting" && state.kind !== "unreachable";
  say("notice", state.kind === "waiting" ? state.says : state.kind === "unreachable" ? `${state.says} This page goes on trying.` : "");
  element("content").hidden = !place;
  timeline.show(place);
  if (place) showParts(place);
  else {
    for (const box of [search, target]) box.lookIn(null);
    say("why-empty", "");
    update("offers", [], () => []);
  }
  // These buttons take themselves away.
  if (focused && !focused.checkVisibility()) element("scrub").focus({ preventScroll: true });
  const at = timeline.isPlaying ? (place?.view.at ?? "") : "";
  if (at !== playedAt) void playOn();
  playedAt = at;
}

/** Works the state out, in place of any working out that is under way. */
async function refresh() {
  refreshing?.abort();
  const own = (refreshing = new AbortController());
  try {
    if (heard) render(heard instanceof Error ? stateAfter(heard) : await stateOf(heard, own.signal));
  } catch (error) {
    if (own.signal.aborted) return;
    if (error instanceof TypeError) throw error;
    render(stateAfter(error instanceof Busy ? new Unreachable(`The server is too busy. ${error.message}`) : error));
  } finally {
    if (refreshing === own) refreshing = null;
  }
}

async function listen() {
  const before = heard;
  heard = await getOnce(["status"], {}, null, STATUS_MS).then(
    (status) => /** @type {Status | null} */ (status) ?? new Unreachable("Something else than tiestream answers at this address."),
    (error) => error,
  );
  const isSameRun = !!heard && !!before && "run" in heard && "run" in before && heard.run === before.run;
  samples = heard && "run" in heard ? [...(isSameRun ? samples.slice(-4) : []), { at: performance.now(), events: heard.events }] : [];
  if (!refreshing || !isSameRun) void refresh();
}

window.onpopstate = refresh;
element("graphs").onchange = () => go({ ...CLOSED, graph: field("graphs").value, at: "" });
element("sign-in").onsubmit = (event) => {
  event.preventDefault();
  const canBeSent = setToken(field("token").value.trim());
  say("refusal", canBeSent ? "" : "That has a character which no token has, such as a curly quote. Copy it again, as plain text.");
  field("token").value = "";
  if (canBeSent) void listen();
};

for (;;) {
  if (!document.hidden) await listen();
  await pause(subject ? POLL_MS : POLL_MS / 4);
}
