"use strict";

// Later classes are drawn over earlier ones, and wider, so that colour is not the only sign.
const LINE_CLASSES = [
  { name: "line", color: "#8a94a0", width: 1 },
  { name: "no limit", color: "#8a94a0", width: 1, dash: "dot" },
  { name: "under 50%", color: "#7d8894", width: 1.2, from: 0 },
  { name: "50 to 75%", color: "#e6b800", width: 2, from: 50 },
  { name: "75 to 95%", color: "#f07c00", width: 2.8, from: 75 },
  { name: "95% or more", color: "#c4161c", width: 4, from: 95 },
  { name: "in the cause", color: "#c4161c", width: 4 },
];

function classOf(line, t) {
  if (line.blamed) return LINE_CLASSES.at(-1);
  if (!line.flow) return LINE_CLASSES[0];
  return line.loading ? LINE_CLASSES.findLast((kind) => line.loading[t] >= kind.from) : LINE_CLASSES[1];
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
    labels.set(key, [...(labels.get(key) ?? []), line.label + flow + loading]);
  }
  const middles = [...labels.keys()]
    .map((key) => key.split(","))
    .map(([a, b]) => [0, 1].map((k) => (places[a][k] + places[b][k]) / 2));
  const texts = [...labels.values()].map((label) => label.join("<br>"));
  return [...traces, { ...points(middles, texts), marker: { opacity: 0 }, showlegend: false }];
}

function busTraces(buses, places, t, scale) {
  const numbered = buses.length <= 150;
  const size = numbered ? 12 + 9 * scale : 9 * scale;
  const kinds = [
    ["bus", (bus) => !bus.generates, { symbol: "circle", color: numbered ? "#fff" : "#5b6673" }, "#1f2933"],
    ["generator bus", (bus) => bus.generates, { symbol: "square", color: "#1f2933" }, "#fff"],
  ];
  const of = (holds) => {
    const chosen = buses.map((bus, i) => ({ ...bus, place: places[i] })).filter(holds);
    const labels = chosen.map((bus) => bus.label + (bus.price.length ? `<br>price ${bus.price[t]}` : ""));
    return { ...points(chosen.map((bus) => bus.place), labels), text: chosen.map((bus) => bus.number) };
  };
  const ring = { symbol: "circle-open", size: size + 13, color: "#0072b2", line: { width: 3 } };
  return [
    ...kinds.map(([name, holds, marker, ink]) => ({
      ...of(holds),
      name,
      mode: numbered ? "markers+text" : "markers",
      textfont: { size: 6 + 4.5 * scale, color: ink },
      marker: { ...marker, size, line: { color: "#5b6673", width: numbered ? 1 : 0 } },
    })),
    { ...of((bus) => bus.root), name: "root", marker: ring },
  ];
}

function networkView(network, arrangement, t) {
  const places = network.places[arrangement];
  const count = network.buses.length;
  const scale = count <= 60 ? 1 : count <= 400 ? 0.65 : 0.4;
  const tree = { ...segments(network.tree, places), name: "pseudo-tree" };
  const data = [
    { ...tree, line: { color: "#c3e2f6", width: 11 * scale } },
    ...lineTraces(network.lines, places, t, scale),
    ...busTraces(network.buses, places, t, scale),
  ];
  const bare = { visible: false };
  return {
    data: data.filter((trace) => trace.x.length),
    // A zoom survives a change of step.
    layout: { xaxis: bare, yaxis: bare, margin: { l: 0, r: 0, t: 34, b: 0 }, uirevision: arrangement },
  };
}

function setUpNetwork(plot, controls, { network }) {
  const arrangements = Object.keys(network.places);
  let arrangement = arrangements[0];
  let step = network.step;
  const show = () => draw(plot, networkView(network, arrangement, step - 1));
  if (network.steps > 1) {
    const label = element(controls, "label");
    const slider = element(label, "input", { type: "range", min: 1, max: network.steps, value: step });
    const output = element(label, "output", { textContent: `step ${step} of ${network.steps}` });
    slider.addEventListener("input", () => {
      step = slider.valueAsNumber;
      output.textContent = `step ${step} of ${network.steps}`;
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
