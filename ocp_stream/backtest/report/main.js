// The controls, and the first drawing.

function offer(id, options, chosen) {
  byId(id).append(...options.map(([value, text]) => new Option(text, value, false, value === chosen)));
  byId(`${id}-choice`).hidden = options.length < 2;
}

function currentView() {
  return {
    key: Number(byId("key").value),
    method: byId("method").value,
    alpha: Number(byId("level").value),
    values: byId("view").value === "values",
  };
}

function pickKey(key) {
  byId("key").value = key;
  redraw();
  byId("charts").scrollIntoView();
}

function redraw() {
  const view = currentView();
  drawKeys(view, pickKey);
  byId("view-choice").hidden = report.task !== "number" || view.key === POOLED;
  return Promise.all([drawBand, drawCoverage, drawWidth, drawDrift, drawShifts].map((draw) => draw(view)));
}

async function start() {
  const keys = report.keys.slice(0, report.charted).map((name, key) => [key, name]);
  keys.sort((a, b) => a[1].localeCompare(b[1], "en", { numeric: true }));
  const pooled = report.keyCount > 1 ? [[POOLED, "All keys together"]] : report.crowded ? [[POOLED, "All rows together"]] : [];
  offer("key", [...pooled, ...keys], report.keyCount > KEYS_SHOWN || report.crowded ? POOLED : 0);
  offer("method", report.methods.map((name) => [name, name]), report.firstMethod);
  offer("level", report.levels.map(({ alpha, name }) => [alpha, name]), report.levels[0].alpha);
  byId("keys").hidden = report.keyCount < 2;
  for (const id of ["key", "method", "level", "view"]) byId(id).onchange = redraw;
  byId("search").oninput = () => drawKeys(currentView(), pickKey);
  await Promise.all([redraw(), drawDelays(), drawPlanning()]);
  linkZoom(redraw);
  document.body.dataset.ready = "true";
}

start();
