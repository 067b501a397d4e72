// The graph on a canvas. Ids are only ever painted there: the library's tooltips take HTML, so they are off.

/** @typedef {{id: string, x?: number, y?: number, vx?: number, vy?: number}} Dot */
/** @typedef {{source: string | Dot, target: string | Dot, label: string}} Line */
/** @typedef {{spanners: Set<string>, brokers: Set<string>, effectors: Set<string>, selected: string | null}} Marks */
/** @typedef {import("force-graph").default<Dot, Line>} Graph */

const COLOURS = ["card", "text", "node", "strong", "weak", "spanner", "broker", "effector", "good"];
/** The hues of the largest communities. They are pale, so that the roles stand out. */
const HUES = [205, 45, 140, 340, 270, 85, 15, 180];
const LONGEST_LABEL = 28;
/** With more nodes than this on screen, only the marked ones are named until the user zooms in. */
const FEW = 40;

export class Drawing {
  /** @type {Graph} */
  #graph;
  /** @type {Map<string, Dot>} */
  #dots = new Map();
  /** @type {Marks} */
  #marks = { spanners: new Set(), brokers: new Set(), effectors: new Set(), selected: null };
  /** @type {Record<string, string>} */
  #colours = {};
  /** @type {Dot | null} */
  #hovered = null;
  /** Where labels have been put in this frame, as left, top and right. @type {number[][]} */
  #labels = [];
  /** @type {Map<string, number>} */
  #communities = new Map();
  #shape = "";
  #follows = true;

  /**
   * @param {HTMLElement} element
   * @param {(id: string) => void} select
   */
  constructor(element, select) {
    const ForceGraph = /** @type {new (element: HTMLElement) => Graph} */ (Reflect.get(window, "ForceGraph"));
    const graph = (this.#graph = new ForceGraph(element));
    graph.nodeLabel(() => "").linkLabel(() => "").autoPauseRedraw(false).maxZoom(8).d3AlphaDecay(0.03).d3VelocityDecay(0.5);
    graph.nodeCanvasObject((dot, canvas, zoom) => this.#paint(dot, canvas, zoom));
    graph.onRenderFramePost((canvas, zoom) => this.#name(canvas, zoom));
    graph.linkColor((line) => this.#colours[line.label === "suggested" ? "good" : line.label] ?? "gray");
    graph.linkWidth((line) => (line.label === "weak" ? 0.8 : 1.8));
    graph.linkLineDash((line) => (line.label === "suggested" ? [2, 2] : null));
    graph.onNodeClick((dot) => select(dot.id)).onNodeHover((dot) => (this.#hovered = dot));
    graph.d3Force("link")?.distance((/** @type {Line} */ line) => (line.label === "strong" ? 18 : 40));
    graph.d3Force("gravity", (alpha) => this.#gather(alpha));
    graph.onEngineTick(() => this.#follows && graph.zoomToFit(0, 36));
    for (const kind of ["pointerdown", "wheel"]) {
      element.addEventListener(kind, () => (this.#follows = false), { capture: true, passive: true });
    }
    new ResizeObserver(() => graph.width(element.clientWidth).height(element.clientHeight).d3ReheatSimulation()).observe(element);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.#readColours());
    this.#readColours();
  }

  /**
   * Nodes that stay keep their places, and the layout moves only if the ties have changed.
   * @param {{a: string, b: string, label: string}[]} ties
   * @param {Marks} marks
   * @param {Map<string, number>} communities By rank in size, from 1.
   */
  show(ties, marks, communities) {
    this.#communities = communities;
    this.#follows ||= marks.selected !== this.#marks.selected;
    this.#marks = marks;
    const shape = JSON.stringify(ties.map(({ a, b, label }) => JSON.stringify([a, b, label])).sort());
    if (shape === this.#shape) return;
    this.#shape = shape;
    const ids = ties.flatMap(({ a, b }) => [a, b]);
    this.#dots = new Map(ids.map((id) => [id, this.#dots.get(id) ?? { id }]));
    const links = ties.map(({ a, b, label }) => ({ source: a, target: b, label }));
    this.#graph.graphData({ nodes: [...this.#dots.values()], links });
  }

  #readColours() {
    const style = getComputedStyle(document.documentElement);
    this.#colours = Object.fromEntries(COLOURS.map((name) => [name, style.getPropertyValue(`--${name}`)]));
  }

  /**
   * Keeps separate parts from drifting off, in a shape like the canvas's.
   * @param {number} alpha
   */
  #gather(alpha) {
    const aspect = this.#graph.width() / Math.max(this.#graph.height(), 1);
    for (const dot of this.#dots.values()) {
      dot.vx = (dot.vx ?? 0) - ((dot.x ?? 0) * alpha * 0.03) / aspect;
      dot.vy = (dot.vy ?? 0) - (dot.y ?? 0) * alpha * 0.03 * aspect;
    }
  }

  /**
   * Each role has a shape as well as a colour.
   * @param {Dot} dot
   * @param {CanvasRenderingContext2D} canvas
   * @param {number} zoom
   */
  #paint({ id, x = 0, y = 0 }, canvas, zoom) {
    const { spanners, brokers, effectors, selected } = this.#marks;
    const size = Math.min(Math.max(2.6 * zoom, 2), 6) / zoom;
    /** @type {(colour: string, corners: number, radius: number) => void} */
    const outline = (colour, corners, radius) => {
      canvas.fillStyle = canvas.strokeStyle = this.#colours[colour] ?? "gray";
      canvas.beginPath();
      for (let corner = 0; corner < corners; corner++) {
        const angle = (2 * Math.PI * corner) / corners;
        canvas.lineTo(x + radius * Math.sin(angle), y - radius * Math.cos(angle));
      }
      canvas.closePath();
    };
    if (brokers.has(id)) {
      canvas.lineWidth = 1.6 / zoom;
      outline("broker", 24, 1.7 * size + 1 / zoom);
      canvas.stroke();
    }
    if (spanners.has(id)) outline("spanner", 4, 2.3 * size);
    else if (!effectors.has(id)) outline(id === selected ? "text" : "node", 16, id === selected ? 1.5 * size : size);
    const hue = HUES[(this.#communities.get(id) ?? 0) - 1];
    if (hue !== undefined && !spanners.has(id) && id !== selected) canvas.fillStyle = `hsl(${hue} 45% 55%)`;
    if (spanners.has(id) || !effectors.has(id)) canvas.fill();
    if (effectors.has(id)) {
      outline("effector", 3, (spanners.has(id) ? 1.3 : 2.4) * size);
      canvas.fill();
    }
  }

  /**
   * Names the nodes that matter most first, and leaves out a name that would cover another.
   * @param {CanvasRenderingContext2D} canvas
   * @param {number} zoom
   */
  #name(canvas, zoom) {
    const { spanners, effectors, selected } = this.#marks;
    const others = this.#dots.size <= FEW || zoom > 3.5 ? this.#dots.keys() : [];
    const height = 13 / zoom;
    canvas.font = `${12 / zoom}px system-ui, sans-serif`;
    canvas.textBaseline = "top";
    canvas.lineJoin = "round";
    canvas.lineWidth = 3.5 / zoom;
    canvas.strokeStyle = this.#colours.card ?? "white";
    canvas.fillStyle = this.#colours.text ?? "black";
    this.#labels = [];
    for (const id of new Set([this.#hovered?.id, selected, ...spanners, ...effectors, ...others])) {
      const dot = this.#dots.get(id ?? "");
      if (!dot) continue;
      const text = dot.id.length > LONGEST_LABEL ? `${dot.id.slice(0, LONGEST_LABEL)}…` : dot.id;
      const width = canvas.measureText(text).width;
      const [left, top] = [(dot.x ?? 0) - width / 2, (dot.y ?? 0) + 11 / zoom];
      if (this.#labels.some(([l = 0, t = 0, r = 0]) => l < left + width && left < r && Math.abs(t - top) < height)) continue;
      this.#labels.push([left, top, left + width]);
      canvas.strokeText(text, left, top);
      canvas.fillText(text, left, top);
    }
  }
}
