"use strict";

const CHARTS = JSON.parse(document.getElementById("charts").textContent);
const AXIS = { gridcolor: "#eef0f3", zerolinecolor: "#c9cfd6", automargin: true, title: { standoff: 8 } };
const TEMPLATE = {
  layout: {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#1f2933" },
    margin: { l: 44, r: 14, t: 30, b: 30 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    hoverlabel: { namelength: -1 },
    xaxis: AXIS,
    yaxis: AXIS,
  },
};
const CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
  toImageButtonOptions: { format: "svg" },
};

function element(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function choice(controls, name, labels, shown, onChange) {
  const select = element(controls, "select", { ariaLabel: name });
  labels.forEach((label) => element(select, "option", { textContent: label }));
  select.selectedIndex = shown;
  select.addEventListener("change", onChange);
  return select;
}

function draw(plot, view) {
  // Plotly writes into what it is given, and a view may be shown again.
  const { data, layout } = structuredClone(view);
  return Plotly.react(plot, data, { template: TEMPLATE, ...layout }, CONFIG);
}

function setUpViews(plot, controls, { views, shown }) {
  if (views.length > 1) {
    const show = () => draw(plot, views[select.selectedIndex]);
    const turn = (by) => () => {
      select.selectedIndex = (select.selectedIndex + by + views.length) % views.length;
      show();
    };
    element(controls, "button", { textContent: "‹", ariaLabel: "previous", onclick: turn(-1) });
    const select = choice(controls, "view", views.map((view) => view.label), shown, show);
    element(controls, "button", { textContent: "›", ariaLabel: "next", onclick: turn(1) });
  }
  return draw(plot, views[shown]);
}

// A hidden tab has no size, so its charts are drawn when it is first shown.
async function showTab(chosen) {
  document.body.dataset.state = "drawing";
  const panels = document.querySelectorAll("main");
  panels.forEach((panel, i) => (panel.hidden = i !== chosen));
  document.querySelectorAll("nav button").forEach((button, i) => (button.ariaCurrent = i === chosen));
  for (const figure of panels[chosen].querySelectorAll("figure")) {
    const chart = CHARTS[figure.dataset.chart];
    const plot = figure.querySelector(".plot");
    if (plot.data) await Plotly.Plots.resize(plot);
    else await (chart.network ? setUpNetwork : setUpViews)(plot, figure.querySelector(".controls"), chart);
    await new Promise((resolve) => setTimeout(resolve)); // Lets the browser paint before the next chart.
  }
  document.body.dataset.state = "drawn";
}

document.querySelectorAll("nav button").forEach((button, i) => (button.onclick = () => showTab(i)));
showTab(0);
