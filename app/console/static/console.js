// Keeps the page Now fresh, and fills in the panels that take long. Every page works without it.
"use strict";

const BUSY_MS = 1000;
const QUIET_MS = 5000;
const PATIENCE_MS = 120000;

async function fetchPage(address) {
  let response;
  try {
    response = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS) });
  } catch {
    throw new Error("The service does not answer.");
  }
  if (response.redirected) throw new Error("The session has ended: reload the page to sign in.");
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  if (!response.ok) throw new Error(page.querySelector("[role=alert]")?.textContent ?? `Error ${response.status}.`);
  return page;
}

async function fillIn(panel) {
  try {
    panel.replaceWith(...(await fetchPage(panel.dataset.load)).querySelectorAll("main .panel"));
  } catch (error) {
    panel.querySelector("[role=status]").textContent = `It could not be loaded. ${error.message}`;
  }
}

// Only what has changed is replaced, and it keeps its focus and how far it was scrolled.
function renew(page) {
  for (const part of document.querySelectorAll("[data-live]")) {
    const fresh = page.getElementById(part.id);
    if (fresh.innerHTML === part.innerHTML) continue;
    const focused = part.contains(document.activeElement) && document.activeElement.id;
    const scrolled = [...part.querySelectorAll(".scroll")].map((own) => [own.id, own.scrollLeft, own.scrollTop]);
    part.replaceChildren(...fresh.childNodes);
    for (const [id, left, top] of scrolled) document.getElementById(id)?.scrollTo(left, top);
    if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
  }
}

const closing = { job: null, points: new Map() };
let plotly = null;

function loadScript(src) {
  return new Promise((onload) => document.head.append(Object.assign(document.createElement("script"), { src, onload })));
}

// A page that began without charts has not loaded their scripts.
function loadPlotly({ dataset }) {
  plotly ??= window.drawCharts ? Promise.resolve() : loadScript(dataset.plotly).then(() => loadScript(dataset.charts));
  return plotly;
}

// The charts are fetched again only when something was published, or the forecast or the day changed.
async function renewGrid(status) {
  const grid = document.getElementById("grid");
  const { edition } = status.firstElementChild.dataset;
  if (edition === grid.dataset.edition) return;
  const panels = (await fetchPage(grid.dataset.grid)).querySelectorAll("main .panel");
  await loadPlotly(status);
  const opened = [...grid.querySelectorAll(".panel:has(details[open])")].map((panel) => panel.id);
  const focused = grid.contains(document.activeElement) && document.activeElement.id;
  grid.querySelectorAll(".js-plotly-plot").forEach((chart) => Plotly.purge(chart));
  grid.replaceChildren(...panels);
  for (const id of opened) grid.querySelector(`#${id} details`)?.setAttribute("open", "");
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
  grid.dataset.edition = edition;
  await drawCharts();
}

async function drawClosing(status) {
  const { job, progress } = status.firstElementChild.dataset;
  if (!progress) return;
  if (job !== closing.job) Object.assign(closing, { job, points: new Map() });
  const point = JSON.parse(progress);
  if (point.cost === null && point.lower_bound === null) return;
  closing.points.set(point.elapsed_s, point);
  await loadPlotly(status);
  const points = [...closing.points.values()];
  const line = (name, field, color, dash, symbol) => ({
    name,
    x: points.map((own) => own.elapsed_s),
    y: points.map((own) => own[field]),
    mode: "lines+markers",
    line: { color, dash, shape: "hv" },
    marker: { symbol, size: 8 },
  });
  document.getElementById("closing").hidden = false;
  await Plotly.react(
    "closing-chart",
    [line("cost", "cost", "#d55e00", "solid", "circle"), line("bound", "lower_bound", "#0072b2", "dash", "square")],
    {
      height: 220,
      margin: { l: 10, r: 10, t: 10, b: 10 },
      font: { family: "system-ui, sans-serif" },
      dragmode: false,
      legend: { orientation: "h", y: 1, yanchor: "bottom" },
      xaxis: { title: { text: "seconds" }, rangemode: "tozero", automargin: true },
      yaxis: { tickformat: "$,.0f", automargin: true },
    },
    { responsive: true, displayModeBar: false },
  );
}

async function keepFresh(status) {
  const stale = document.getElementById("stale");
  await renewGrid(status).catch(() => {}); // The first round below says what is wrong.
  for (;;) {
    drawClosing(status);
    const isBusy = status.firstElementChild.dataset.job && !document.hidden;
    await new Promise((resume) => setTimeout(resume, isBusy ? BUSY_MS : QUIET_MS));
    try {
      renew(await fetchPage(status.dataset.source));
      await renewGrid(status);
      stale.hidden = true;
    } catch (error) {
      const said = `${error.message} What follows may be out of date.`;
      if (stale.textContent !== said) stale.textContent = said;
      stale.hidden = false;
    }
    // A verdict that may be stale must not look like a fresh one.
    document.getElementById("health").hidden = !stale.hidden;
  }
}

// Reloading the answer to a form must not send the form again.
if (document.getElementById("done")) history.replaceState(null, "", location.href);
document.querySelectorAll("[data-load]").forEach(fillIn);
document.querySelectorAll("[data-source]").forEach(keepFresh);
