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
    yaxis: { ...AXIS, ticklabelstandoff: 3 },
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

// A menu between two arrows. `show` takes the index chosen.
function pager(controls, labels, shown, show) {
  const group = element(controls, "span", { className: "pager" });
  const turn = (by) => () => {
    select.selectedIndex = (select.selectedIndex + by + labels.length) % labels.length;
    show(select.selectedIndex);
  };
  element(group, "button", { textContent: "‹", ariaLabel: "previous", onclick: turn(-1) });
  const select = choice(group, "view", labels, shown, () => show(select.selectedIndex));
  element(group, "button", { textContent: "›", ariaLabel: "next", onclick: turn(1) });
  return group;
}

// Ticks at whole steps from step 1, as far apart as the width and the labels need.
function stepTicks(range, width, timestamps) {
  const digits = String(Math.floor(range[1])).length;
  const longest = timestamps.reduce((most, stamp) => Math.max(most, ...stamp.map((part) => part.length)), digits);
  const least = ((range[1] - range[0]) * (8 * longest + 14)) / Math.max(width - 90, 60);
  return [1, 2, 3, 4, 6, 12].find((stride) => stride >= least) ?? 24 * Math.ceil(least / 24);
}

// Each step's label in lines, and what all of them start with, such as a date.
function stepLabels(timestamps) {
  const parts = timestamps.map((stamp) => stamp.replaceAll("&", "&amp;").replaceAll("<", "&lt;").split(" "));
  const shared = parts.length && parts.every((stamp) => stamp.length > 1 && stamp[0] === parts[0][0]);
  return shared ? [parts.map((stamp) => stamp.slice(1)), `, on ${parts[0][0]}`] : [parts, ""];
}

// A long horizon is a blur, so the charts of a tab show one part of it, which a menu turns.
const PART = 336;
function shownSteps(plot, whole) {
  const [tab, horizon] = [plot.closest("main"), whole[1] - 0.5];
  if (horizon <= 3 * PART) return whole;
  plot.dataset.long = "";
  if (!tab.range) {
    const starts = Array.from({ length: Math.ceil(horizon / PART) }, (_, i) => i * PART);
    const ranges = [...starts.map((start) => [start + 0.5, Math.min(start + PART, horizon) + 0.5]), whole];
    const labels = ranges.map(([low, high]) => `steps ${low + 0.5} to ${high - 0.5}`);
    const menu = Object.assign(document.createElement("div"), { className: "controls parts" });
    tab.prepend(menu);
    tab.range = ranges[0];
    pager(menu, labels, 0, (i) => {
      tab.range = ranges[i];
      tab.querySelectorAll("[data-long]").forEach((each) => Plotly.relayout(each, { "xaxis.range": [...tab.range] }));
    });
  }
  return [...tab.range];
}

// Thousands of bars take a browser minutes, and are thinner than a pixel. An area is one path.
function asAreas(trace, stacked) {
  if (trace.type !== "bar" || trace.x0 === undefined || trace.y.length <= 500) return [trace];
  const { name, x0, base, marker: { color } } = trace;
  const area = { type: "scatter", mode: "lines", name, x0, legendgroup: name, fillcolor: color };
  const line = { color, width: 0, shape: "hvh" };
  if (base) return [{ ...area, y: trace.y.map((y, t) => y + base[t]), fill: "tonexty", line, hoverinfo: "skip" }];
  if (!stacked) return [{ ...area, y: trace.y, fill: "tozeroy", line }];
  return ["max", "min"]
    .map((side) => ({ ...area, line, stackgroup: side, y: trace.y.map((y) => Math[side](y, 0)) }))
    .filter((side) => side.y.some(Boolean))
    .map((side, i) => ({ ...side, showlegend: i === 0 }));
}

async function draw(plot, view, timestamps = []) {
  // Plotly writes into what it is given, and a view may be shown again.
  const { data: traces, layout } = structuredClone(view);
  const data = traces.flatMap((trace) => asAreas(trace, layout.barmode === "relative"));
  const [labels, shared] = stepLabels(timestamps);
  const { steps, ...axis } = layout.xaxis;
  if (steps) {
    axis.range = shownSteps(plot, axis.range);
    const labelalias = Object.fromEntries(labels.map((lines, t) => [t + 1, [t + 1, ...lines].join("<br>")]));
    const dtick = stepTicks(axis.range, plot.clientWidth, labels);
    layout.xaxis = { ...axis, tick0: 1, dtick, tickangle: 0, tickformat: "d", zeroline: false, labelalias };
    if (axis.title.text) layout.xaxis.title.text += shared;
  }
  // On a touch screen, a drag must scroll the page.
  const dragmode = matchMedia("(pointer: coarse)").matches ? false : "zoom";
  await Plotly.react(plot, data, { template: TEMPLATE, dragmode, ...layout }, CONFIG);
  plot.removeAllListeners("plotly_relayout");
  if (!steps) return;
  plot.on("plotly_relayout", () => {
    const dtick = stepTicks(plot.layout.xaxis.range, plot.clientWidth, labels);
    if (dtick !== plot.layout.xaxis.dtick) Plotly.relayout(plot, { "xaxis.dtick": dtick });
  });
}

function setUpViews(plot, controls, { views, shown, timestamps }) {
  const show = (i) => draw(plot, views[i], timestamps);
  if (views.length > 1) pager(controls, views.map((view) => view.label), shown, show);
  return show(shown);
}

// Titles are HTML and each panel is a plot of its own, so that both wrap to any width.
function setUpPanels(area, controls, { views, height }) {
  const size = area.clientWidth < 500 ? 4 : 12;
  let menu;
  const show = (page) => {
    area.querySelectorAll(".plot").forEach((plot) => Plotly.purge(plot));
    area.replaceChildren(page.length ? "" : "Nothing matches.");
    const plots = page.map(({ label, detail }) => {
      const cell = element(area, "div");
      const title = element(cell, "h4");
      element(title, "b", { textContent: label });
      title.append(` ${detail}`);
      return element(cell, "div", { className: "plot", style: `height:${height}px` });
    });
    return Promise.all(plots.map((plot, i) => draw(plot, page[i])));
  };
  const find = (words) => {
    const found = views.filter((view) => `${view.label} ${view.detail}`.toLowerCase().includes(words.toLowerCase()));
    const page = (i) => show(found.slice(i * size, (i + 1) * size));
    const labels = Array.from(
      { length: Math.ceil(found.length / size) },
      (_, i) => `${i * size + 1} to ${Math.min((i + 1) * size, found.length)} of ${found.length}`,
    );
    menu?.remove();
    if (labels.length > 1) menu = pager(controls, labels, 0, page);
    return page(0);
  };
  if (views.length > size) {
    const input = element(controls, "input", { type: "search", placeholder: "name or bus", ariaLabel: "find" });
    input.addEventListener("input", () => find(input.value.trim()));
  }
  return find("");
}

// A hidden tab has no size, so its charts are drawn when it is first shown.
async function showTab(chosen) {
  document.body.dataset.state = "drawing";
  const panels = document.querySelectorAll("main");
  panels.forEach((panel, i) => (panel.hidden = i !== chosen));
  document.querySelectorAll("nav button").forEach((button, i) => (button.ariaCurrent = i === chosen));
  for (const figure of panels[chosen].querySelectorAll("figure")) {
    const chart = CHARTS[figure.dataset.chart];
    const setUp = chart.network ? setUpNetwork : chart.panels ? setUpPanels : setUpViews;
    if (chart.drawn) await Promise.all([...figure.querySelectorAll(".plot")].map(Plotly.Plots.resize));
    else await setUp(figure.querySelector(".plot, .panels"), figure.querySelector(".controls"), chart);
    chart.drawn = true;
    await new Promise((resolve) => setTimeout(resolve)); // Lets the browser paint before the next chart.
  }
  document.body.dataset.state = "drawn";
}

document.querySelectorAll("nav button").forEach((button, i) => (button.onclick = () => showTab(i)));
showTab(0);
