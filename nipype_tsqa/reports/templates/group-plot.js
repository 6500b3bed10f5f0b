// What all plots share: one point per run, to be chosen by pointer or keys. Canvases stay quick with thousands.
const REACH = 9, GRID = "#e9ecef", SOFT = "#58626c";
const tones = Object.fromEntries(VERDICTS.map((verdict) => [
  verdict,
  getComputedStyle(document.querySelector(`.tally .${verdict}`)).getPropertyValue("--tone"),
]));
// Okabe and Ito's hues, but for their yellow, which is too faint on white.
const HUES = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"], UNKNOWN_HUE = "#9aa3ab";
// The chosen one of `groupings`; without one, points have the colour of their verdict.
let grouping;

const levelOf = (run) => grouping?.runs[run.index] ?? -1;
const hueOf = (level) => HUES[level] ?? UNKNOWN_HUE;
const formatTick = (tick) => tick.toLocaleString("en", { maximumSignificantDigits: 9 });

/** Divide points into those of comparable runs with one colour, keeping their order. */
function divide(points) {
  const parts = new Map();
  for (const point of points) {
    const { kind } = point.run, level = levelOf(point.run), key = `${level} ${kind}`;
    if (!parts.has(key)) parts.set(key, { kind, level, points: [] });
    parts.get(key).points.push(point);
  }
  const rank = ({ level }) => (level < 0 ? HUES.length : level);
  return [...parts.values()].sort((a, b) => a.kind.localeCompare(b.kind) || rank(a) - rank(b));
}

function quantile(sorted, share) {
  const place = share * (sorted.length - 1), below = Math.floor(place);
  return sorted[below] + (place - below) * (sorted[Math.ceil(place)] - sorted[below]);
}

function roundTicks(low, high, whole) {
  const rough = (high - low) / 6, power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(whole ? 1 : 0, power * [1, 2, 5, 10].find((factor) => factor * power >= rough));
  const first = Math.floor(low / step), last = Math.ceil(high / step);
  return Array.from({ length: last - first + 1 }, (_, i) => Number(((first + i) * step).toPrecision(12)));
}

function traceMark(pen, verdict, x, y, radius) {
  pen.beginPath();
  if (verdict === "pass") {
    pen.arc(x, y, radius, 0, 2 * Math.PI);
  } else if (verdict === "warn") {
    pen.moveTo(x, y - 1.4 * radius);
    pen.lineTo(x + 1.3 * radius, y + radius);
    pen.lineTo(x - 1.3 * radius, y + radius);
  } else {
    pen.rect(x - radius, y - radius, 2 * radius, 2 * radius);
  }
}

/** A subclass sorts `points` as the arrow keys visit them, and has `layOut()` and `paint(pen, width)`. */
class Plot {
  constructor(metric, column, plotted) {
    this.metric = metric;
    this.points = plotted
      .map((run) => ({ run, value: run.values[column], side: run.sides[column] }))
      .filter((point) => point.value !== null)
      .sort((a, b) => a.value - b.value);
    this.range = [this.points[0]?.value, this.points.at(-1)?.value];
    this.varies = this.range[0] < this.range[1];
  }

  mount(parent, id, label) {
    this.ticks = roundTicks(...this.range, this.points.every((point) => Number.isInteger(point.value)));
    const canvas = this.canvas = element("canvas", { tabIndex: 0 });
    canvas.setAttribute("role", "application");
    canvas.setAttribute("aria-label", label);
    canvas.setAttribute("aria-describedby", "plot-help");
    this.readout = element("p", { className: "readout" });
    this.readout.setAttribute("aria-live", "polite");
    const caption = element("figcaption", {}, element("b", {}, heading(this.metric)));
    const below = element("div", {}, element("p", {}, this.metric.description), this.readout);
    parent.append(element("figure", { id }, caption, canvas, below));
    this.resize();

    canvas.addEventListener("pointermove", (event) => this.select(this.nearest(event)));
    canvas.addEventListener("pointerleave", () => this.select(undefined));
    canvas.addEventListener("blur", () => this.select(undefined));
    canvas.addEventListener("click", (event) => this.open(this.nearest(event), event));
    canvas.addEventListener("keydown", (event) => this.onKey(event));
    new ResizeObserver(() => this.refresh()).observe(canvas);
    new IntersectionObserver((entries) => {
      this.inView = entries.at(-1).isIntersecting;
      if (this.inView && this.stale) this.draw();
    }, { rootMargin: "300px" }).observe(canvas);
  }

  resize() {
    this.height = this.layOut();
    this.canvas.style.height = `${this.height}px`;
  }

  /** Draw now, or if the plot is folded or the study large, when it comes into view. */
  refresh() {
    this.stale = true;
    if (this.inView || (runs.length <= 300 && !this.canvas.closest("details"))) this.draw();
  }

  draw() {
    const { canvas, height } = this, width = canvas.clientWidth;
    if (!width) return;
    canvas.width = Math.round(width * devicePixelRatio);
    canvas.height = Math.round(height * devicePixelRatio);
    const pen = canvas.getContext("2d", { willReadFrequently: true });
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = `12px ${getComputedStyle(canvas).fontFamily}`;
    this.paint(pen, width);
    this.background = pen.getImageData(0, 0, canvas.width, canvas.height);
    this.stale = false;
    this.drawSelection();
  }

  /** Draw an upright grid line with its label below. */
  paintTick(pen, text, x, width, bottom) {
    const textWidth = pen.measureText(text).width;
    pen.fillStyle = GRID;
    pen.fillRect(Math.round(x), 0, 1, bottom + 3);
    pen.fillStyle = SOFT;
    pen.fillText(text, Math.max(0, Math.min(x - textWidth / 2, width - textWidth)), this.height - 6);
  }

  paintPoints(pen, points) {
    const radius = points.length > 1000 ? 1.8 : points.length > 100 ? 2.6 : 3.6;
    // What deserves a look is drawn last, on top.
    const layer = ({ run, side }) => 10 * run.shown + VERDICTS.indexOf(run.verdict) + 4 * Math.abs(side);
    for (const { run, side, x, y } of [...points].sort((a, b) => layer(a) - layer(b))) {
      pen.globalAlpha = run.shown ? 0.85 : 0.08;
      pen.fillStyle = grouping ? hueOf(levelOf(run)) : tones[run.verdict];
      traceMark(pen, run.verdict, x, y, radius);
      pen.fill();
      if (side) {
        traceMark(pen, "pass", x, y, radius + 3.2);
        pen.stroke();
      }
    }
    pen.globalAlpha = 1;
  }

  drawSelection() {
    if (this.stale) return;
    const pen = this.canvas.getContext("2d");
    pen.putImageData(this.background, 0, 0);
    if (!this.selected) return;
    pen.lineWidth = 2.5;
    pen.strokeStyle = "#005a8f";
    traceMark(pen, "pass", this.selected.x, this.selected.y, REACH - 1);
    pen.stroke();
  }

  nearest({ offsetX, offsetY }) {
    let best, least = REACH;
    for (const point of this.points) {
      const distance = Math.hypot(point.x - offsetX, point.y - offsetY);
      if (point.run.shown && distance < least) [best, least] = [point, distance];
    }
    return best;
  }

  select(point) {
    if (point === this.selected) return;
    this.selected = point;
    this.canvas.style.cursor = point?.run.link ? "pointer" : "";
    this.readout.textContent = point ? this.describe(point) : "";
    this.drawSelection();
  }

  describe({ run, value, side }) {
    const facts = [run.verdict, side && "outlier", grouping?.levels[levelOf(run)], run.time?.replace("T", " ")];
    return `${run.name}: ${withUnits(value, this.metric)} (${facts.filter(Boolean).join(", ")})`;
  }

  open(point, event) {
    if (!point?.run.link) return;
    if (event.ctrlKey || event.metaKey) window.open(point.run.link);
    else location.assign(point.run.link);
  }

  onKey(event) {
    if (event.key === "Enter") return this.open(this.selected, event);
    const points = this.points.filter((point) => point.run.shown), last = points.length - 1;
    const now = points.indexOf(this.selected);
    const next = {
      ArrowRight: Math.min(now + 1, last),
      ArrowLeft: now < 0 ? last : Math.max(now - 1, 0),
      Home: 0,
      End: last,
    }[event.key];
    if (next === undefined || event.altKey) return;
    event.preventDefault();
    this.select(points[next]);
  }
}
