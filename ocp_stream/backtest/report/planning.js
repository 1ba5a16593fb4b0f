// Quantiles and paths: the fan, each level against its share of labels, and the paths' coverage.

const translucent = (colour, opacity) => colour + Math.round(255 * opacity).toString(16).padStart(2, "0");
const planAxis = () => (DATED ? { type: "date" } : { type: "linear", tickformat: ",d" });

function drawQuantiles() {
  const { method, levels, keys, keyCount } = report.planning.fan;
  const key = keys[Number(byId("fan-key").value)];
  const [x, labels, colour] = [positions(key.x), unpack(key.labels), colourOf(method)];
  const values = key.values.map((packed) => unpack(packed));
  const line = (place, width) => ({
    x, y: values[place], mode: "lines", line: { color: colour, width }, showlegend: false,
    hovertemplate: `${levels[place]}: %{y:,.4~r}<extra></extra>`,
  });
  const traces = [];
  for (let low = 0, high = levels.length - 1; low <= high; low++, high--) {
    if (low === high) {
      traces.push({ ...line(low, 1.5), name: `${levels[low]}`, showlegend: true });
    } else {
      const fill = { fill: "tonexty", fillcolor: translucent(colour, 0.16), showlegend: true };
      traces.push(line(low, 0), { ...line(high, 0), ...fill, name: `${levels[low]} to ${levels[high]}` });
    }
  }
  traces.push({ x, y: labels, name: "label", mode: "markers", marker: { color: theme("ink"), size: 5 } });
  const choice = keys.length < keyCount ? ` The ${keys.length} keys with the largest labels are offered.` : "";
  byId("fan-caption").textContent = `The quantiles of ${method}, and the labels, in the key's last ${count(x.length, "row")}.${choice}`;
  return plot("fan", traces, { xaxis: planAxis(), yaxis: { range: bulkRange([...labels, ...values.flat()]) } });
}

function drawCalibration() {
  const ideal = { x: [0, 1], y: [0, 1], name: "ideal", mode: "lines", hoverinfo: "skip", line: { color: theme("soft"), width: 1, dash: "dot" } };
  const traces = report.planning.calibration.map(({ method, levels }) => {
    const judged = levels.filter((each) => each.labelled);
    const y = judged.map((each) => each.level + each.gap);
    const ties = {
      type: "data", symmetric: false, width: 0, thickness: 1,
      array: judged.map((each, at) => each.share_at_or_below - y[at]),
      arrayminus: judged.map((each, at) => y[at] - each.share_below),
    };
    const hovertemplate = "level %{x}: %{y:.1%}<extra></extra>";
    return { x: judged.map((each) => each.level), y, error_y: ties, name: plain(method), mode: "markers", marker: { color: colourOf(method), size: 7 }, hovertemplate };
  });
  const range = [-0.02, 1.02];
  return plot("calibration", [ideal, ...traces], { xaxis: { range, title: { text: "level" } }, yaxis: { range, tickformat: ".0%" } });
}

function drawPaths() {
  const { method, alpha, x, band, total } = report.planning.paths;
  const line = (name, packed, colour) => ({
    name, x: positions(x), y: unpack(packed), mode: "lines+markers", line: { color: theme(colour), width: 2 }, marker: { size: 5 },
    hovertemplate: "%{y:.1%}",
  });
  const target = { type: "line", xref: "paper", x0: 0, x1: 1, y0: 1 - alpha, y1: 1 - alpha, line: { color: theme("soft"), width: 1, dash: "dot" } };
  byId("path-caption").textContent = `How often the band and the total of ${method} held, by the time of the forecast. The dotted line is the target.`;
  const traces = [line("band", band, "colour-0"), line("total", total, "colour-2")];
  return plot("path", traces, { xaxis: planAxis(), yaxis: { tickformat: ".0%" }, shapes: [target] });
}

function drawPlanning() {
  const { fan, paths } = report.planning;
  if (fan) {
    offer("fan-key", fan.keys.map(({ name }, at) => [at, name]), 0);
    byId("fan-key").onchange = drawQuantiles;
  }
  return Promise.all([...(fan ? [drawQuantiles(), drawCalibration()] : []), ...(paths ? [drawPaths()] : [])]);
}
