// The charts. `view` is what the reader has chosen: key, method, alpha, and errors or values.

const POOLED = -1;
const TIMELINES = ["band", "coverage", "width", "drift"];
const PLOT_OPTIONS = { responsive: true, displayModeBar: false, showTips: false, doubleClick: false };

const theme = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const colourOf = (method) => theme(`colour-${report.methods.indexOf(method) % 8}`);
const tracesAt = (view) => report.traces.filter((trace) => trace.alpha === view.alpha);
const chosenTrace = (view) => tracesAt(view).find((trace) => trace.method === view.method);
const seriesOf = (trace, view) => (view.key === POOLED ? trace.pooled : trace.series[view.key]);

// As text, because plotly would show a number of milliseconds in the reader's own time zone.
function positions(packed) {
  const x = unpack(packed, Float64Array);
  return report.timed ? x.map((seconds) => new Date(1000 * seconds).toISOString().slice(0, -1)) : x;
}

function plot(id, traces, { xaxis, yaxis, ...rest }) {
  const axis = { gridcolor: theme("line"), zeroline: false };
  const layout = {
    margin: { l: 72, r: 8, t: 26, b: 36 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: theme("soft") },
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom", traceorder: "normal" },
    showlegend: true,
    xaxis: { ...axis, showgrid: false, showline: true, linecolor: "#c5cdd8", ticks: "outside", tickcolor: "#c5cdd8", ...xaxis },
    yaxis: { ...axis, fixedrange: true, ticklabelstandoff: 6, ...yaxis },
    ...rest,
  };
  return Plotly.react(id, traces, layout, PLOT_OPTIONS);
}

function timeAxis(view) {
  const x = positions(seriesOf(chosenTrace(view), view).x);
  const axis = report.timed ? { type: "date" } : { type: "linear", tickformat: ",d" };
  return x[0] === x.at(-1) ? axis : { ...axis, range: [x[0], x.at(-1)] };
}

// A range that holds nearly all values, so that one wild label doesn't flatten the rest.
function bulkRange(values) {
  const sorted = values.filter(Number.isFinite).sort((a, b) => a - b);
  if (!sorted.length) return [0, 1];
  const cut = Math.floor(0.005 * sorted.length);
  const [low, high] = [sorted[cut], sorted.at(-1 - cut)];
  const span = high - low || Math.abs(high) || 1;
  return [Math.max(sorted[0], low - span / 2) - span / 20, Math.min(sorted.at(-1), high + span / 2) + span / 20];
}

function drawBand(view) {
  const series = seriesOf(chosenTrace(view), view);
  const x = positions(series.x);
  const { traces, y, text, yaxis } = (report.task === "class" ? sizes : band)(series, x, view);
  const covered = unpack(series.covered);
  const labels = (name, wanted, marker) => {
    const own = (values) => values.filter((_, i) => covered[i] === wanted);
    return { name, mode: "markers", marker, x: own(x), y: own(y), text: own(text), hovertemplate: "%{x}<br>%{text}" };
  };
  traces.push(
    labels("covered", 1, { size: 3.5, color: theme("ink"), opacity: 0.45 }),
    labels("missed", 0, { size: 6, symbol: "x", color: theme("bad") }),
  );
  const shown = x.length < series.rows ? `An even sample of ${whole(x.length)} of` : "All";
  const axis = report.timed ? "time (UTC)" : "row number";
  byId("band-caption").textContent = `${shown} ${count(series.rows, "prediction")}, by ${axis}. Drag to zoom; double-click to go back.`;
  return plot("band", traces, { xaxis: timeAxis(view), yaxis });
}

// Intervals as a band, and each label at its value. What lies beyond the range sits on its edge.
function band(series, x, view) {
  const centre = unpack(series.centre, Float64Array).map((value) => (view.values ? value : 0));
  const [lower, upper, label] = ["lower", "upper", "label"].map((name) => unpack(series[name]).map((y, i) => y + centre[i]));
  const range = bulkRange([...lower, ...upper, ...label]);
  const clip = (y) => Math.min(Math.max(y, range[0]), range[1]);
  // An empty set pinches the band; a gap would make plotly fill across it.
  const edge = (bounds) => bounds.map((y, i) => clip(Number.isNaN(y) ? centre[i] : y));
  const colour = colourOf(view.method);
  const outline = { x, mode: "lines", line: { width: 0.7, color: `${colour}88`, shape: "hvh" }, hoverinfo: "skip" };
  const set = (i) => (Number.isNaN(lower[i]) ? "an empty set" : `set ${exact(lower[i])} to ${exact(upper[i])}`);
  const title = report.task === "score" ? "score" : view.values ? "label" : "label − prediction";
  return {
    traces: [
      { ...outline, y: edge(lower), showlegend: false },
      { ...outline, y: edge(upper), name: `${plain(view.method)} set`, fill: "tonexty", fillcolor: `${colour}2e` },
    ],
    y: label.map(clip),
    text: label.map((y, i) => `${exact(y)}, ${set(i)}`),
    yaxis: { range, title: { text: title } },
  };
}

// Classes have no band: each label stands at the size of its set, spread so that all can be seen.
function sizes(series) {
  const size = unpack(series.upper);
  return {
    traces: [],
    y: size.map((classes, i) => classes + (((i * 0.618) % 1) - 0.5) / 2),
    text: size.map((classes) => `a set of ${classes}`),
    yaxis: { title: { text: "classes in the set" }, rangemode: "tozero", dtick: Math.ceil(Math.max(1, ...size) / 8) },
  };
}

// One line a method, with the chosen one on top.
function methodLines(view, name) {
  return tracesAt(view).map((trace) => {
    const series = seriesOf(trace, view);
    const chosen = trace.method === view.method;
    return {
      name: plain(trace.method),
      x: positions(series.x),
      y: unpack(series[name]),
      mode: "lines",
      line: { color: colourOf(trace.method), width: chosen ? 2 : 1.2 },
      opacity: chosen ? 1 : 0.75,
      zorder: chosen ? 1 : 0,
    };
  });
}

function drawCoverage(view) {
  const target = 1 - view.alpha;
  const lines = methodLines(view, "coverage");
  const lowest = lines.flatMap((line) => line.y).filter(Number.isFinite).reduce((a, b) => Math.min(a, b), target - view.alpha / 2);
  const margin = (1 - lowest) / 20;
  const level = { type: "line", xref: "paper", x0: 0, x1: 1, y0: target, y1: target, line: { color: theme("ink"), width: 1, dash: "dash" } };
  const labels = count(seriesOf(chosenTrace(view), view).window, "label");
  byId("coverage-caption").textContent = `The share of the last ${labels} that fell in their set. The dashed line is the target.`;
  const yaxis = { range: [lowest - margin, 1 + margin], tickformat: ".2~%" };
  return plot("coverage", lines, { xaxis: timeAxis(view), yaxis, shapes: [level], hovermode: "x unified" });
}

function drawWidth(view) {
  const lines = methodLines(view, "width");
  const sets = count(seriesOf(chosenTrace(view), view).window, "bounded set");
  byId("width-title").textContent = `Mean ${report.widthName}`;
  byId("width-caption").textContent = `Over the last ${sets}. At the same coverage, lower is better.`;
  const [low, high] = bulkRange(lines.flatMap((line) => line.y));
  const yaxis = { range: [Math.min(0, low), high], hoverformat: ".4~g" };
  return plot("width", lines, { xaxis: timeAxis(view), yaxis, hovermode: "x unified" });
}

function driftMarks(trace, view) {
  const { drifts } = seriesOf(trace, view);
  const [under, window, coverage] = [drifts.under, drifts.window, drifts.coverage].map((packed) => unpack(packed));
  const chosen = trace.method === view.method;
  const symbol = under.map((is) => `triangle-${is ? "down" : "up"}${chosen ? "" : "-open"}`);
  return {
    name: plain(trace.method),
    x: positions(drifts.x),
    y: coverage,
    text: coverage.map((share, i) => `${percent(share, view.alpha)} of the last ${count(window[i], "label")} covered`),
    hovertemplate: "%{x}<br>%{text}",
    mode: "markers",
    marker: { size: chosen ? 9 : 12, symbol, color: colourOf(trace.method) },
  };
}

function drawDrift(view) {
  const marks = tracesAt(view).map((trace) => driftMarks(trace, view));
  const totals = tracesAt(view).map((trace) => seriesOf(trace, view).drifts.total);
  const any = totals.some(Boolean);
  const sentences = [`${tracesAt(view).map((trace, i) => `${whole(totals[i])} from ${trace.method}`).join(", ")}.`];
  if (marks.some((own, i) => own.x.length < totals[i])) sentences.push("An even sample is shown.");
  sentences.push("▼ too many misses, ▲ too few, at the coverage of the labels that raised it.");
  byId("drift-caption").textContent = any ? sentences.join(" ") : "None was raised.";
  byId("drift").hidden = !any;
  return plot("drift", marks, { xaxis: timeAxis(view), yaxis: { range: [-0.08, 1.1], tickformat: ".0%", dtick: 0.25 } });
}

function drawDelays() {
  const { text, unit, bars } = report.delays;
  byId("delay-caption").textContent = text;
  byId("delay").hidden = !bars;
  if (!bars) return undefined;
  const trace = { type: "bar", x0: 0, dx: bars.step, offset: 0, width: 0.92 * bars.step, y: bars.counts, marker: { color: "#8b9cb3" }, hovertemplate: "%{y:,} labels<extra></extra>" };
  const xaxis = { title: { text: unit, standoff: 4 }, fixedrange: true, automargin: true };
  return plot("delay", [trace], { xaxis, yaxis: { title: { text: "labels" } }, showlegend: false });
}

// Zooming one chart zooms all. `Plotly.update` raises no relayout event, so this doesn't loop.
// plotly's own reset would go back to the span of the key that was drawn first.
function linkZoom(reset) {
  for (const source of TIMELINES) {
    byId(source).on("plotly_doubleclick", reset);
    byId(source).on("plotly_relayout", () => {
      const { range } = byId(source).layout.xaxis;
      for (const other of TIMELINES.filter((id) => id !== source)) {
        Plotly.update(other, {}, { "xaxis.range": [...range] });
      }
    });
  }
}
