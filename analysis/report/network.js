"use strict";

// Later classes are drawn over earlier ones, and wider, so that colour is not the only sign.
const LINE_CLASSES = [
  { name: "line", color: "#8a94a0", width: 1 },
  { name: "no limit", color: "#8a94a0", width: 1, dash: "dot" },
  { name: "under 50%", color: "#7d8894", width: 1.2, from: 0 },
  { name: "50 to 75%", color: "#e6b800", width: 2, from: 50 },
  { name: "75 to 95%", color: "#f07c00", width: 2.8, from: 75 },
  { name: "95% or more", color: "#c4161c", width: 4, from: 95 },
  { name: "DC link", color: "#7b3fb3", width: 2.8, dash: "dash" },
  { name: "overloaded", color: "#e0009c", width: 6.5 },
  { name: "in the cause", color: "#c4161c", width: 4 },
  { name: "out of service", color: "#1f2933", width: 2, dash: "dot" },
];
const named = (name) => LINE_CLASSES.find((kind) => kind.name === name);

const isOut = (line, t) => line.out.some(([first, end]) => first <= t && t < end);

function classOf(line, t) {
  if (isOut(line, t)) return named("out of service");
  if (line.link) return named("DC link");
  if (line.blamed) return named("in the cause");
  if (line.overloads[t]) return named("overloaded");
  if (!line.flow) return named("line");
  return line.loading ? LINE_CLASSES.findLast((kind) => line.loading[t] >= kind.from) : named("no limit");
}

function segments(pairs, places) {
  const along = (k) => pairs.flatMap(([a, b]) => [places[a][k], places[b][k], null]);
  return { type: "scatter", mode: "lines", x: along(0), y: along(1), hoverinfo: "skip" };
}

function points(places, hovertext) {
  const [x, y] = [0, 1].map((k) => places.map((place) => place[k]));
  return { type: "scatter", mode: "markers", x, y, hovertext, hoverinfo: "text" };
}

function lineTraces(lines, places, t, scale) {
  const traces = LINE_CLASSES.map((kind) => ({
    ...segments(lines.filter((line) => classOf(line, t) === kind).map((line) => line.ends), places),
    name: kind.name,
    line: { color: kind.color, width: kind.width * Math.max(scale, 0.7), dash: kind.dash },
  }));
  // Parallel lines lie on each other, so they share one label.
  const labels = new Map();
  for (const line of lines) {
    const key = [...line.ends].sort().join();
    const flow = line.flow ? `: ${line.flow[t]} MW` : "";
    const loading = line.loading ? `, ${line.loading[t]}% of its limit` : "";
    labels.set(key, [...(labels.get(key) ?? []), line.label + flow + loading + (line.overloads?.[t] ?? "")]);
  }
  const middles = [...labels.keys()]
    .map((key) => key.split(","))
    .map(([a, b]) => [0, 1].map((k) => (places[a][k] + places[b][k]) / 2));
  const texts = [...labels.values()].map((label) => label.join("<br>"));
  return [...traces, { ...points(middles, texts), marker: { opacity: 0 }, showlegend: false }];
}

function busLabel(bus, t, unit) {
  const rows = [bus.label];
  if (bus.price.length) rows.push(`price ${bus.price[t]} ${unit}`);
  if (bus.congestion.length) {
    const energy = Number((bus.price[t] - bus.congestion[t]).toPrecision(5));
    rows.push(`= energy ${energy} ${bus.congestion[t] < 0 ? "−" : "+"} congestion ${Math.abs(bus.congestion[t])}`);
  }
  if (bus.shortage[t]) rows.push(`${Math.abs(bus.shortage[t])} MW ${bus.shortage[t] > 0 ? "short" : "in surplus"}`);
  return rows.join("<br>");
}

function busTraces({ buses, priceUnit }, places, t, scale) {
  const labelled = scale > 0.5 && buses.length <= 150;
  const inside = labelled && buses.every((bus) => bus.name.length <= 3);
  const size = inside ? 12 + 9 * scale : 3 + 7 * scale;
  const kinds = [
    ["bus", (bus) => !bus.generates, { symbol: "circle", color: labelled ? "#fff" : "#8a94a0" }, "#1f2933"],
    ["generator bus", (bus) => bus.generates, { symbol: "square", color: "#1f2933" }, "#fff"],
  ];
  const of = (holds) => {
    const chosen = buses.map((bus, i) => ({ ...bus, place: places[i] })).filter(holds);
    const labels = chosen.map((bus) => busLabel(bus, t, priceUnit));
    return { ...points(chosen.map((bus) => bus.place), labels), text: chosen.map((bus) => bus.name) };
  };
  const ring = (name, holds, symbol, color, more) => ({
    ...of(holds),
    name,
    marker: { symbol, color, size: size + more * Math.max(scale, 0.6), line: { width: 1 + 2 * scale } },
  });
  return [
    ...kinds.map(([name, holds, marker, ink]) => ({
      ...of(holds),
      name,
      mode: labelled ? "markers+text" : "markers",
      textposition: inside ? "middle center" : "top center",
      textfont: { size: 6 + 4.5 * scale, color: inside ? ink : "#1f2933" },
      marker: { ...marker, size, line: { color: "#5b6673", width: labelled ? 1 : 0 } },
    })),
    ring("storage", (bus) => bus.stores, "square-open", "#009e73", 7),
    ring("root", (bus) => bus.root, "circle-open", "#0072b2", 13),
    ring("shortage", (bus) => bus.shortage[t] > 0, "diamond-open", "#e0009c", 13),
    ring("surplus", (bus) => bus.shortage[t] < 0, "hexagon-open", "#e0009c", 13),
  ];
}

function networkView(network, arrangement, t, width) {
  const places = network.places[arrangement];
  // The fewer pixels there are to a bus, the smaller the marks.
  const count = network.buses.length * Math.max(1, 1000 / width);
  const scale = count <= 60 ? 1 : count <= 160 ? 0.65 : count <= 600 ? 0.4 : 0.2;
  const tree = { ...segments(network.tree, places), name: "tree" };
  const data = [
    { ...tree, line: { color: "#c3e2f6", width: 11 * scale } },
    ...lineTraces(network.lines, places, t, scale),
    ...busTraces(network, places, t, scale),
  ];
  const bare = { visible: false };
  return {
    data: data.filter((trace) => trace.x.length),
    // A zoom survives a change of step.
    layout: { xaxis: bare, yaxis: bare, margin: { l: 0, r: 0, t: 34, b: 0 }, uirevision: arrangement },
  };
}

function setUpNetwork(plot, controls, { network, timestamps }) {
  const arrangements = Object.keys(network.places);
  let arrangement = arrangements[0];
  let step = network.step;
  const show = () => draw(plot, networkView(network, arrangement, step - 1, plot.clientWidth));
  const where = () => `step ${step} of ${network.steps}` + (timestamps.length ? `, ${timestamps[step - 1]}` : "");
  if (network.steps > 1) {
    const label = element(controls, "label");
    const slider = element(label, "input", { type: "range", min: 1, max: network.steps, value: step });
    const output = element(label, "output", { textContent: where() });
    slider.addEventListener("input", () => {
      step = slider.valueAsNumber;
      output.textContent = where();
      show();
    });
  }
  if (arrangements.length > 1) {
    choice(controls, "arrangement", arrangements.map((name) => `as a ${name}`), 0, (event) => {
      arrangement = arrangements[event.target.selectedIndex];
      show();
    });
  }
  return show();
}
