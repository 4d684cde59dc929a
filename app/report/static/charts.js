// Draws each figure that the page holds as JSON, one at a time, so that the page answers meanwhile.
"use strict";

const CHART_OPTIONS = { responsive: true, displayModeBar: false };

async function drawCharts() {
  for (const chart of document.querySelectorAll(".chart:has(script)")) {
    const held = chart.querySelector("script");
    if (!held) continue; // Another call has drawn it meanwhile.
    const figure = JSON.parse(held.textContent);
    chart.replaceChildren();
    try {
      await Plotly.newPlot(chart, figure.data, figure.layout, CHART_OPTIONS);
    } catch (error) {
      chart.textContent = `The chart could not be drawn (${error.message}). Its numbers are below.`;
      console.error(error);
    }
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.drawn = "true";
}

drawCharts();
