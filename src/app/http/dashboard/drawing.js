// The graph on a canvas. Ids are only ever painted there: the library's tooltips take HTML, so they are off.

/**
 * @typedef {object} Look
 * @property {string} id
 * @property {string} name
 * @property {string} colour
 * @property {number} size
 * @property {number | null} cluster Those of one are laid out together.
 * @property {string | undefined} [group] Written once, over those who share it.
 * @property {boolean} [isFaint]
 * @property {number} [x] Where its layout starts.
 * @property {number} [y]
 * @property {() => void} open
 */
/** @typedef {Look & {vx?: number, vy?: number, fx?: number | undefined, fy?: number | undefined}} Dot */
/** @typedef {{source: string | Dot, target: string | Dot, kind: string, width: number, isTight?: boolean, isFaint?: boolean}} Line */
/** @typedef {{spanner: Set<string>, broker: Set<string>, effector: Set<string>, selected: string}} Marks */
/** @typedef {import("force-graph").default<Dot, Line>} Graph */

const COLOURS = ["card", "text", "strong", "weak", "joined", "left", "suggested", "path", "edge"];
/** @type {Record<string, number>} */
const WIDTHS = { weak: 0.7, strong: 1.4, joined: 2.2, left: 1.4, suggested: 1.6, path: 1.4 };
const LONGEST_LABEL = 28;
/** With more nodes than this on screen, only the marked ones are named until the user zooms in. */
const FEW = 60;
const MOST_REMEMBERED = 50_000;

/** @param {string | Dot} end */
const dotOf = (end) => /** @type {Dot} */ (end);

/** @param {Dot[]} dots */
function middle(dots) {
  return { x: dots.reduce((sum, { x = 0 }) => sum + x, 0) / dots.length, y: dots.reduce((sum, { y = 0 }) => sum + y, 0) / dots.length };
}

/**
 * @template K
 * @param {Dot[]} dots
 * @param {(dot: Dot) => K | null | undefined} keyOf
 */
function grouped(dots, keyOf) {
  /** @type {Map<K, Dot[]>} */
  const groups = new Map();
  for (const dot of dots) {
    const key = keyOf(dot);
    if (key) groups.set(key, groups.get(key) ?? []).get(key)?.push(dot);
  }
  return groups;
}

export class Drawing {
  /** @type {Marks} */
  marks = { spanner: new Set(), broker: new Set(), effector: new Set(), selected: "" };
  /** @type {Graph} */
  #graph;
  #element;
  /** @type {Dot[]} */
  #dots = [];
  /** @type {Line[]} */
  #lines = [];
  /** @type {Dot[][]} */
  #clusters = [];
  /** For the last few scenes, where each node has been. @type {Map<string, Map<string, Dot>>} */
  #scenes = new Map();
  #scene = "";
  /** @type {Record<string, string>} */
  #colours = {};
  /** @type {Dot | null} */
  #hovered = null;
  #follows = true;
  /** How many of the drawn lines join two clusters. */
  #crossings = 0;

  /** @param {HTMLElement} element */
  constructor(element) {
    const ForceGraph = /** @type {new (element: HTMLElement) => Graph} */ (Reflect.get(window, "ForceGraph"));
    const graph = (this.#graph = new ForceGraph(element));
    this.#element = element;
    graph.nodeLabel(() => "").linkLabel(() => "").autoPauseRedraw(false).maxZoom(8).d3VelocityDecay(0.45).d3AlphaDecay(0.035).cooldownTicks(0);
    graph.nodeVal((dot) => dot.size ** 2).nodeCanvasObject((dot, canvas, zoom) => this.#paint(dot, canvas, zoom));
    graph.onRenderFramePost((canvas, zoom) => this.#name(canvas, zoom));
    graph.linkVisibility((line) => line.kind !== "").linkColor((line) => (line.isFaint ? this.#colours.edge : `${this.#colours[line.kind]}${this.#isInCrowd(line) ? "55" : ""}`) ?? "gray");
    graph.linkWidth((line) => (this.#isInCrowd(line) ? 0.55 : 1) * line.width * (WIDTHS[line.kind] ?? 1)).linkLineDash((line) => (["left", "suggested"].includes(line.kind) ? [3, 2] : null));
    graph.linkDirectionalArrowLength((line) => (line.kind === "path" ? 5 : 0)).linkDirectionalArrowRelPos(0.6);
    graph.onNodeClick((dot) => dot.open()).onNodeHover((dot) => (this.#hovered = dot));
    graph.d3Force("link")?.distance((/** @type {Line} */ line) => (this.#clusters.length || line.isTight ? 14 : 36) + 5 * (dotOf(line.source).size + dotOf(line.target).size - 2));
    graph.d3Force("link")?.strength((/** @type {Line} */ line) => this.#pull(line));
    graph.d3Force("charge")?.strength((/** @type {Dot} */ dot) => (this.#clusters.length ? -24 : -45 * dot.size ** 2));
    graph.d3Force("center", null).d3Force("gravity", (alpha) => this.#gather(alpha));
    graph.onEngineStop(() => this.#fit());
    /** @type {(isForPage: boolean, event: Event) => void} */
    const pass = (isForPage, event) => (isForPage ? event.stopPropagation() : void (this.#follows = false));
    // Where the page scrolls, one finger and a plain wheel are for that. Two fingers, or Ctrl and the wheel, move the graph.
    const scrolls = () => document.documentElement.scrollHeight > innerHeight + 1;
    const early = { capture: true, passive: true };
    element.addEventListener("touchstart", (event) => pass(event.touches.length < 2, event), early);
    element.addEventListener("wheel", (event) => pass(scrolls() && !event.ctrlKey, event), early);
    element.addEventListener("mousedown", (event) => pass(false, event), early);
    new ResizeObserver(() => {
      graph.width(element.clientWidth).height(element.clientHeight);
      this.#fit();
    }).observe(element);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.#readColours());
    this.#readColours();
  }

  /**
   * Within a scene, nodes that have been drawn keep their places, and new ones settle among them.
   * @param {string} scene
   * @param {Look[]} looks
   * @param {Line[]} lines
   */
  show(scene, looks, lines) {
    let known = this.#scenes.get(scene) ?? new Map();
    // With few places to keep, a fresh layout is clearer.
    if (4 * looks.filter(({ id }) => known.has(id)).length < looks.length || known.size > MOST_REMEMBERED) known = new Map();
    this.#follows ||= scene !== this.#scene || known.size === 0;
    this.#scene = scene;
    this.#scenes.delete(scene);
    this.#scenes = new Map([...this.#scenes].slice(-8)).set(scene, known);
    this.#dots = looks.map((look) => ({ ...look, fx: known.get(look.id)?.x, fy: known.get(look.id)?.y }));
    const clusters = [...grouped(this.#dots, (dot) => dot.cluster)].sort(([one], [other]) => one - other);
    this.#clusters = clusters.map(([, dots]) => dots);
    this.#clusters.forEach((dots, rank) => {
      const placed = dots.flatMap(({ id }) => known.get(id) ?? []);
      const reach = 70 * Math.sqrt(rank + 0.5);
      const start = placed.length ? middle(placed) : { x: reach * Math.cos(2.4 * rank), y: reach * Math.sin(2.4 * rank) };
      dots.forEach((dot, at) => Object.assign(dot, { x: start.x + 3 * Math.sqrt(at) * Math.cos(2.4 * at), y: start.y + 3 * Math.sqrt(at) * Math.sin(2.4 * at) }));
    });
    const steps = this.#dots.every(({ fx }) => fx !== undefined) ? 1 : Math.min(150, Math.ceil(45_000 / this.#dots.length));
    for (const dot of this.#dots) known.set(dot.id, dot);
    this.#lines = lines;
    this.#crossings = lines.filter(({ source, target, kind }) => kind && known.get(source)?.cluster !== known.get(target)?.cluster).length;
    this.#graph.d3AlphaDecay(1 - 0.01 ** (1 / Math.max(steps, 2))).warmupTicks(steps).graphData({ nodes: this.#dots, links: lines.map((line) => ({ ...line })) });
  }

  /** Draws nothing. With `forgets`, no scene keeps its places either. */
  clear(forgets = false) {
    if (forgets) this.#scenes.clear();
    [this.#dots, this.#lines, this.#clusters] = [[], [], []];
    this.#graph.graphData({ nodes: [], links: [] });
  }

  rearrange() {
    this.#scenes.delete(this.#scene);
    const looks = this.#dots.map(({ id, name, colour, size, cluster, group, isFaint = false, open }) => ({ id, name, colour, size, cluster, group, isFaint, open }));
    this.show(this.#scene, looks, this.#lines);
  }

  /** Where each node is. */
  places() {
    return this.#dots.map(({ id, x, y }) => ({ id, x, y }));
  }

  /** Each line that can be seen. */
  lines() {
    return this.#lines.filter(({ kind }) => kind).map(({ source, target, kind }) => ({ source, target, kind }));
  }

  canvas() {
    return /** @type {HTMLCanvasElement} */ (this.#element.querySelector("canvas"));
  }

  /** The frame holds all the scene's places, so it does not jump from tick to tick. */
  #fit() {
    const dots = [...(this.#scenes.get(this.#scene)?.values() ?? [])];
    if (!this.#follows || !dots.length) return;
    const [[left = 0, right = 0] = [], [top = 0, bottom = 0] = []] = [dots.map(({ x = 0 }) => x), dots.map(({ y = 0 }) => y)].map((all) => [Math.min(...all), Math.max(...all)]);
    const margin = this.#clusters.length ? 56 : 90;
    const zoom = Math.min((this.#graph.width() - margin) / (right - left), (this.#graph.height() - margin) / (bottom - top), 4);
    this.#graph.centerAt((left + right) / 2, (top + bottom) / 2).zoom(Math.max(zoom, 0.02));
  }

  #readColours() {
    const style = getComputedStyle(document.documentElement);
    this.#colours = Object.fromEntries(COLOURS.map((name) => [name, style.getPropertyValue(`--${name}`)]));
  }

  /** Many long lines would hide the clusters, so those are drawn lightly. @param {Line} line */
  #isInCrowd({ source, target }) {
    return this.#crossings > FEW && dotOf(source).cluster !== dotOf(target).cluster;
  }

  /** @param {Line} line */
  #pull({ source, target, isTight }) {
    if (dotOf(source).cluster !== dotOf(target).cluster) return 0.004;
    if (this.#scene === "folded") return 0.01;
    return isTight ? 0.6 : this.#clusters.length ? 0.04 : 0.12;
  }

  /**
   * Draws each cluster together, and keeps separate parts from drifting off, in a shape like the canvas's.
   * @param {number} alpha
   */
  #gather(alpha) {
    const aspect = Math.min(Math.max(this.#graph.width() / Math.max(this.#graph.height(), 1), 0.6), 2) ** 0.8;
    /** @type {(dots: Dot[], to: {x: number, y: number}, across: number, down: number) => void} */
    const draw = (dots, to, across, down) => {
      for (const dot of dots) {
        dot.vx = (dot.vx ?? 0) + (to.x - (dot.x ?? 0)) * alpha * across;
        dot.vy = (dot.vy ?? 0) + (to.y - (dot.y ?? 0)) * alpha * down;
      }
    };
    draw(this.#dots, { x: 0, y: 0 }, 0.05 / aspect, 0.05 * aspect);
    for (const dots of this.#clusters) draw(dots, middle(dots), 0.14, 0.14);
  }

  /** @type {(dot: Dot, zoom: number) => number} */
  #radius(dot, zoom) {
    return (dot.size * Math.min(Math.max(3.4 * zoom, 2.2), 5)) / zoom;
  }

  /**
   * A role is a shape, so that colour is free to show the group.
   * @param {Dot} dot
   * @param {CanvasRenderingContext2D} canvas
   * @param {number} zoom
   */
  #paint(dot, canvas, zoom) {
    const { id, x = 0, y = 0 } = dot;
    const { spanner, broker, effector, selected } = this.#scene === "folded" ? NO_MARKS : this.marks;
    const size = this.#radius(dot, zoom) * (id === selected ? 1.4 : 1);
    /** @type {(corners: number, radius: number) => void} */
    const outline = (corners, radius) => {
      canvas.beginPath();
      for (let corner = 0; corner < corners; corner++) {
        const angle = (2 * Math.PI * corner) / corners;
        canvas.lineTo(x + radius * Math.sin(angle), y - radius * Math.cos(angle));
      }
      canvas.closePath();
    };
    const corners = spanner.has(id) ? 4 : effector.has(id) ? 3 : 0;
    canvas.globalAlpha = dot.isFaint ? 0.25 : 1;
    canvas.fillStyle = dot.colour;
    canvas.strokeStyle = this.#colours[corners || id === selected ? "text" : "card"] ?? "gray";
    canvas.lineWidth = (corners ? 1.3 : 0.8) / zoom;
    outline(corners || 28, corners ? 1.8 * size : size);
    canvas.fill();
    canvas.stroke();
    if (broker.has(id) && !corners) {
      canvas.strokeStyle = this.#colours.text ?? "gray";
      canvas.lineWidth = 1.2 / zoom;
      outline(28, size + 2 / zoom);
      canvas.stroke();
    }
    canvas.globalAlpha = 1;
  }

  /**
   * Names what matters most first, and leaves out a name that would cover another.
   * @param {CanvasRenderingContext2D} canvas
   * @param {number} zoom
   */
  #name(canvas, zoom) {
    Object.assign(canvas, { textBaseline: "top", lineJoin: "round", lineWidth: 3.5 / zoom, strokeStyle: this.#colours.card, fillStyle: this.#colours.text });
    /** @type {number[][]} */
    const taken = [];
    /** @type {(text: string, x: number, top: number, font: string) => void} */
    const write = (whole, x, top, font) => {
      canvas.font = `${font} system-ui, sans-serif`;
      const text = whole.length > LONGEST_LABEL ? `${whole.slice(0, LONGEST_LABEL)}…` : whole;
      const width = canvas.measureText(text).width;
      const left = x - width / 2;
      if (taken.some(([l = 0, t = 0, r = 0]) => l < left + width && left < r && Math.abs(t - top) < 14 / zoom)) return;
      taken.push([left, top, left + width]);
      canvas.strokeText(text, left, top);
      canvas.fillText(text, left, top);
    };
    /** @param {Dot} dot */
    const name = (dot) => write(dot.name, dot.x ?? 0, (dot.y ?? 0) + 1.3 * this.#radius(dot, zoom) + 4 / zoom, `${12 / zoom}px`);
    const clear = this.#dots.filter((dot) => !dot.isFaint);
    clear.filter((dot) => dot === this.#hovered || dot.id === this.marks.selected).forEach(name);
    // A cluster that is mostly one group is headed by it.
    for (const dots of this.#clusters.filter((dots) => dots.length >= 10)) {
      const [[group = "", most = []] = []] = [...grouped(dots, (dot) => dot.group)].sort(([, one], [, other]) => other.length - one.length);
      const top = most.map(({ y = 0 }) => y).sort((one, other) => one - other)[Math.floor(most.length / 20)] ?? 0;
      if (most.length > 0.7 * dots.length) write(group, middle(most).x, top - 24 / zoom, `600 ${14 / zoom}px`);
    }
    clear.filter(({ id }) => this.#scene !== "folded" && this.marks.spanner.has(id)).forEach(name);
    if (clear.length <= FEW || zoom > 2.5) clear.slice(0, 600).forEach(name);
  }
}

const NO_MARKS = { spanner: new Set(), broker: new Set(), effector: new Set(), selected: "" };
