// Each metric's distribution, and the main metrics over time.
const SIDE = 14, AXIS = 22, LABEL = 16, DAY = 86_400_000;
const hasKinds = runs.some((run) => run.kind !== runs[0].kind);

/** One strip of points for each kind of run and colour. */
class StripPlot extends Plot {
  layOut() {
    this.strips = divide(this.points);
    this.labelHeight = hasKinds || grouping ? LABEL : 0;
    this.stripHeight = grouping ? 34 : 50;
    return this.strips.length * (this.stripHeight + this.labelHeight) + AXIS;
  }

  paint(pen, width) {
    const { ticks, stripHeight, labelHeight } = this;
    const toX = (value) => SIDE + (width - 2 * SIDE) * (value - ticks[0]) / (ticks.at(-1) - ticks[0]);
    for (const tick of ticks) this.paintTick(pen, formatTick(tick), toX(tick), width, this.height - AXIS);
    this.strips.forEach(({ kind, level, points }, i) => {
      const top = i * (stripHeight + labelHeight) + labelHeight, values = points.map((point) => point.value);
      const [lower, median, upper] = [0.25, 0.5, 0.75].map((share) => toX(quantile(values, share)));
      const label = [hasKinds && kind, grouping && (grouping.levels[level] ?? "n/a")].filter(Boolean).join(" · ");
      pen.fillStyle = "#dfe3e7";
      pen.fillRect(lower, top + 3, upper - lower, stripHeight - 6);
      for (const point of points) {
        point.x = toX(point.value);
        // The golden ratio spreads the points evenly, and gives a run one height in every plot.
        point.y = top + 9 + ((0.5 + point.run.index * 0.618034) % 1) * (stripHeight - 18);
      }
      this.paintPoints(pen, points);
      pen.fillStyle = SOFT;
      pen.fillText(label, 0, top - 3);
      pen.fillRect(median - 1, top + 3, 2, stripHeight - 6);
    });
  }
}

// Times have no zone, and are handled as UTC so that the reader's own does not move them.
const timeOf = (run) => Date.parse(`${run.time}Z`);

/** Give at most `most` round times between two others, each with its label. */
function timeTicks(first, last, most) {
  const rough = (last - first) / most, times = [];
  const step = [1 / 96, 1 / 24, 1 / 8, 1 / 4, 1, 2, 7, 14].map((days) => days * DAY).find((size) => size >= rough);
  if (step) {
    for (let time = Math.ceil(first / step) * step; time <= last; time += step) times.push(time);
  } else {
    const months = [1, 2, 3, 6].find((n) => 30 * n * DAY >= rough) ?? 12 * Math.ceil(rough / (365 * DAY));
    const year = new Date(first).getUTCFullYear();
    for (let n = 0; Date.UTC(year, n) <= last; n += months) times.push(Date.UTC(year, n));
  }
  const label = (text) => {
    if (!step) return text.slice(0, 7);
    return text.slice(11, 16) === "00:00" ? text.slice(0, 10) : text.slice(11, 16);
  };
  return times.filter((time) => time >= first).map((time) => [time, label(new Date(time).toISOString())]);
}

class TimePlot extends Plot {
  layOut() {
    for (const point of this.points) point.time = timeOf(point.run);
    this.points.sort((a, b) => a.time - b.time);
    return 190;
  }

  paint(pen, width) {
    const { ticks, points } = this, bottom = this.height - AXIS;
    const left = 6 + Math.max(...ticks.map((tick) => pen.measureText(formatTick(tick)).width));
    const margin = Math.max(DAY / 96, 0.03 * (points.at(-1).time - points[0].time));
    const first = points[0].time - margin, last = points.at(-1).time + margin;
    const toX = (time) => left + (width - left) * (time - first) / (last - first);
    const toY = (value) => bottom - 6 - (bottom - 14) * (value - ticks[0]) / (ticks.at(-1) - ticks[0]);
    for (const [time, text] of timeTicks(first, last, width / 95)) this.paintTick(pen, text, toX(time), width, bottom);
    for (const tick of ticks) {
      pen.fillStyle = GRID;
      pen.fillRect(left, Math.round(toY(tick)), width, 1);
      pen.fillStyle = SOFT;
      pen.fillText(formatTick(tick), 0, toY(tick) + 4);
    }
    for (const point of points) Object.assign(point, { x: toX(point.time), y: toY(point.value) });
    this.paintPoints(pen, points);
    for (const part of divide(points.filter((point) => point.run.shown))) this.paintMedian(pen, part);
  }

  /** Draw a running median, which follows a step where a mean would blur it. */
  paintMedian(pen, { level, points }) {
    const half = Math.max(2, Math.round(Math.sqrt(points.length) / 2));
    if (points.length <= 2 * half) return;
    pen.beginPath();
    points.forEach(({ x }, i) => {
      const heights = points.slice(Math.max(0, i - half), i + half + 1).map(({ y }) => y);
      pen.lineTo(x, quantile(heights.sort((a, b) => a - b), 0.5));
    });
    Object.assign(pen, { strokeStyle: grouping ? hueOf(level) : "#1d2329", lineWidth: 2, lineJoin: "round" }).stroke();
  }
}

function colourBy(index) {
  grouping = groupings[index];
  const levels = grouping ? [...grouping.levels.keys(), ...(grouping.runs.includes(-1) ? [-1] : [])] : [];
  byId("levels").replaceChildren(...levels.map((level) => (
    element("span", { style: `--tone: ${hueOf(level)}` }, grouping.levels[level] ?? "n/a"))));
  for (const plot of plots) {
    plot.resize();
    plot.refresh();
  }
}

const everyPlot = metrics.map((metric, column) => new StripPlot(metric, column, runs));
const stripPlots = everyPlot.filter((plot) => plot.varies);
const timedRuns = runs.filter((run) => run.time);
const timePlots = metrics
  .flatMap((metric, column) => (metric.isMain ? [new TimePlot(metric, column, timedRuns)] : []))
  .filter(({ varies, points }) => varies && points.some(({ run }) => run.time !== points[0].run.time));
const plots = [...stripPlots, ...timePlots];
const isFolded = ({ metric }) => !metric.isMain && stripPlots.some((plot) => plot.metric.isMain);
for (const plot of stripPlots) {
  plot.mount(byId(isFolded(plot) ? "other-plots" : "plots"), `plot-${plot.metric.name}`, `Distribution of ${heading(plot.metric)}`);
}
byId("other-metrics").hidden = !stripPlots.some(isFolded);
for (const plot of timePlots) plot.mount(byId("time-plots"), `time-${plot.metric.name}`, `${heading(plot.metric)} over time`);
addEventListener("beforeprint", () => plots.forEach((plot) => plot.draw()));

byId("colour-by").append(...groupings.map(({ title }, value) => element("option", { value }, title)));
byId("colour-by").addEventListener("change", ({ target }) => colourBy(target.value));
byId("colour-by").parentElement.hidden = !groupings.length;

const nProcessed = runs.filter((run) => run.verdict !== "error").length;
const constants = everyPlot.filter((plot) => !plot.varies).map(({ metric, points }) => {
  const where = points.length < nProcessed ? ` (defined in ${count(points.length, "run")})` : "";
  return `${metric.title}: ${withUnits(points[0].value, metric)}${where}`;
});
if (constants.length) {
  byId("constants").append(element("b", {}, "Metrics that do not vary. "), constants.join(" · "));
}
byId("charts").hidden = !plots.length;
for (const [id, shown] of [["distributions", stripPlots], ["over-time", timePlots]]) {
  byId(id).hidden = document.querySelector(`[href="#${id}"]`).hidden = !shown.length;
}
