// The page's two figures, drawn by Plotly: the map of the network, and the curves over the slots.
// A "trace" here is Plotly's word for one line or set of markers. Plotly reads tags in any text, so
// every name from the scenario is escaped.

const COLOURS = ["#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#D55E00"];
const ALARM_COLOUR = "#D55E00";
// The marker laid over a transmitter in each state that snapshot.py reports, and its relative size.
const STATE_MARKERS = {
  "violates a constraint": { symbol: "circle-open", color: ALARM_COLOUR, scale: 1.6 },
  silent: { symbol: "square-open", color: "#CC79A7", scale: 1.6 },
  "radio off": { symbol: "x-thin-open", color: "#000000", scale: 1 },
  "switched off": { symbol: "x-thin-open", color: "#999999", scale: 1 },
};
// The relative heights of the curves' panels from the bottom up, and of the space above each.
const PANELS = {
  timeline: { height: 17, above: 4 },
  receivers: { height: 20, above: 12 },
  violation: { height: 16, above: 4 },
  objective: { height: 27, above: 0 },
};
const CONFIG = { displayModeBar: false, responsive: true };
// Plotly writes into a layout, so each figure takes a copy of this.
const COMMON_LAYOUT = {
  font: { family: "system-ui, sans-serif", size: 12 },
  legend: { orientation: "h", y: 1, yanchor: "bottom" },
  // While this stays the same, Plotly keeps the user's zoom from one drawing to the next.
  uirevision: "constant",
};
const MAX_LINKS_NUMBERED = 40;
const MAX_LABEL_LENGTH = 28;
const MAX_FAULT_ROWS = 8;
const MIN_DRAWN_VIOLATION = 1e-6;

function escaped(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

function shortLabel(text) {
  if (text.length <= MAX_LABEL_LENGTH) return escaped(text);
  return escaped(`${text.slice(0, MAX_LABEL_LENGTH - 3)}...`);
}

function levelText(value, unit) {
  return value === null ? "none" : `${value.toFixed(2)} ${unit}`;
}

// The map.

function atTransmitters(network, links) {
  const [x, y] = network.tx;
  return { x: links.map((link) => x[link]), y: links.map((link) => y[link]) };
}

// Markers at these links' transmitters, which describe their link under the pointer.
function transmitterMarkers(about, network, links, marker) {
  const describe = (link) =>
    `${shortLabel(about.labels[link])}: ${network.states[link]}<br>` +
    `Power ${levelText(network.power_dbm[link], "dBm")}, ` +
    `SINR ${levelText(network.sinr_db[link], "dB")}` +
    network.faults.by_link[link].map((name) => `<br>Fault: ${escaped(name)}`).join("");
  return {
    ...atTransmitters(network, links),
    mode: "markers",
    marker,
    customdata: links,
    hoverinfo: "text",
    hovertext: links.map(describe),
  };
}

// One trace holds the lines of all links. A null lifts the pen between two of them.
function linkLines({ tx, rx }, links) {
  return {
    x: links.flatMap((link) => [tx[0][link], rx[0][link], null]),
    y: links.flatMap((link) => [tx[1][link], rx[1][link], null]),
    mode: "lines",
    line: { color: "#888888", width: 1 },
    hoverinfo: "skip",
    showlegend: false,
  };
}

function powerMarkers(about, network, links, size) {
  const transmitting = links.filter((link) => network.power_dbm[link] !== null);
  const marker = {
    size,
    symbol: "triangle-up",
    color: transmitting.map((link) => network.power_dbm[link]),
    colorscale: "Viridis",
    colorbar: { title: { text: "Power, dBm", side: "right" }, thickness: 12 },
  };
  return { ...transmitterMarkers(about, network, transmitting, marker), showlegend: false };
}

function stateMarkers(about, network, links, size) {
  return Object.entries(STATE_MARKERS).map(([state, { symbol, color, scale }]) => {
    const inState = links.filter((link) => network.states[link] === state);
    const marker = { symbol, color, size: scale * size, line: { width: 1.5 } };
    const name = `${state} (${inState.length})`;
    return { ...transmitterMarkers(about, network, inState, marker), name };
  });
}

function faultMarkers(about, network, links, size) {
  const faulty = links.filter((link) => network.faults.by_link[link].length);
  const marker = { symbol: "hexagram-open", color: "#B00020", size: 2.1 * size };
  const name = `faulty (${faulty.length})`;
  return { ...transmitterMarkers(about, network, faulty, marker), name };
}

// A coloured band under the links of each side of a partition.
function partitionBands(network, size) {
  const { groups } = network.faults;
  return groups.map((links, index) => {
    const color = COLOURS[index % COLOURS.length];
    return {
      ...linkLines(network, links),
      mode: "lines+markers",
      line: { color, width: 1.8 * size },
      marker: { color, size: 1.8 * size },
      opacity: 0.25,
      name: `partition group ${index + 1} (${links.length})`,
      showlegend: index < COLOURS.length,
      // Plotly draws traces with a lower number first, whatever their place in the list.
      zorder: -1,
    };
  });
}

function monitorMarkers(about, monitors, size) {
  const color = monitors.map((monitor) => (monitor.over ? ALARM_COLOUR : "#555555"));
  return {
    x: monitors.map((monitor) => monitor.place[0]),
    y: monitors.map((monitor) => monitor.place[1]),
    name: "monitor",
    mode: "markers",
    marker: { size, symbol: "diamond", color },
    hoverinfo: "text",
    hovertext: monitors.map((monitor) => shortLabel(about.labels[monitor.index])),
  };
}

function linkNumbers(network, links) {
  return {
    ...atTransmitters(network, links),
    text: links.map((link) => `   ${link + 1}`),
    mode: "text",
    textposition: "top right",
    hoverinfo: "skip",
    showlegend: false,
  };
}

export function drawNetwork(element, about, network) {
  const links = [...network.states.keys()];
  const markerSize = Math.max(6, Math.min(15, 130 / Math.sqrt(links.length)));
  const traces = [
    linkLines(network, links),
    powerMarkers(about, network, links, markerSize),
    ...stateMarkers(about, network, links, markerSize),
    faultMarkers(about, network, links, markerSize),
    monitorMarkers(about, network.monitors, markerSize),
    ...partitionBands(network, markerSize),
  ];
  if (links.length <= MAX_LINKS_NUMBERED) traces.push(linkNumbers(network, links));
  const axis = (text) => ({ title: { text }, visible: network.placed, zeroline: false });
  const layout = {
    ...structuredClone(COMMON_LAYOUT),
    margin: { l: 50, r: 10, t: 30, b: 40 },
    hovermode: "closest",
    showlegend: true,
    xaxis: axis("x, m"),
    yaxis: { ...axis("y, m"), scaleanchor: "x" },
  };
  return Plotly.react(element, traces, layout, CONFIG);
}

// The curves. Their four panels have the axes y (objective), y2 (violation), y3 (receivers) and
// y4 (timeline).

function curve(slots, values, name, color) {
  return { x: slots, y: values, name, mode: "lines", line: { color, width: 1.5 } };
}

// A level line between two changes. A network that changes in every slot has it at sampled slots.
function optimumLine({ name, steps, sampled }) {
  return {
    x: steps.flatMap(([first, last]) => (sampled ? [first] : [first, last, null])),
    y: steps.flatMap(([, , value]) => (sampled ? [value] : [value, value, null])),
    name,
    mode: sampled ? "markers" : "lines",
    line: { color: "#000000", width: 1.2, dash: "dash" },
    marker: { color: "#000000", symbol: "line-ew-open", size: 10 },
  };
}

function objectiveCurves({ curves, optimum }) {
  return [
    curve(curves.slot, curves.objective, "transmitted", "#999999"),
    curve(curves.slot, curves.weighted_objective, "weighted average", COLOURS[0]),
    optimumLine(optimum),
  ];
}

function violationCurves(curves) {
  const clamp = (value) => (value === null ? null : Math.max(value, MIN_DRAWN_VIOLATION));
  const traces = [
    curve(curves.slot, curves.violation.map(clamp), "transmitted", "#999999"),
    curve(curves.slot, curves.weighted_violation.map(clamp), "weighted average", COLOURS[0]),
  ];
  return traces.map((trace) => ({ ...trace, yaxis: "y2", showlegend: false }));
}

function receiverCurves(about, { curves, receivers }) {
  const steps = (values, name, color, dash) => ({
    ...curve(curves.slot, values, name, color),
    line: { color, dash, width: 1.5, shape: "vh" },
    yaxis: "y3",
    legend: "legend2",
  });
  const traces = receivers.curves.map((receiver, position) =>
    steps(receiver.over_db, shortLabel(about.labels[receiver.index]), COLOURS[position]),
  );
  if (receivers.worst_db) traces.push(steps(receivers.worst_db, "worst of all", "#000000", "dot"));
  return traces;
}

function faultBar(fault, row, lastSlot) {
  const end = fault.last === null ? lastSlot : Math.min(lastSlot, fault.last + 1);
  return {
    x: [fault.first, Math.max(fault.first, end)],
    y: [row, row],
    mode: "lines",
    line: { width: 8, color: ALARM_COLOUR },
    hoverinfo: "x",
  };
}

function ticks(slots, row, hovertext) {
  return {
    x: slots,
    y: slots.map(() => row),
    mode: "markers",
    marker: { symbol: "line-ns-open", size: 10, color: "#000000" },
    hovertext,
    hoverinfo: hovertext ? "text" : "x",
  };
}

// The traces and the axis of a row for each recent fault, one for changes and one for actions.
function timeline(state) {
  const faults = state.faults.slice(-MAX_FAULT_ROWS);
  const markSlots = state.marks.map((mark) => mark.slot);
  const markTexts = state.marks.map((mark) => escaped(mark.text));
  const traces = [
    ...faults.map((fault, row) => faultBar(fault, row, state.last)),
    ticks(state.changes, faults.length),
    ticks(markSlots, faults.length + 1, markTexts),
  ];
  const faultLabels = faults.map((fault) => shortLabel(`${fault.number} ${fault.name}`));
  const labels = [...faultLabels, "changes", "actions"];
  return {
    traces: traces.map((trace) => ({ ...trace, yaxis: "y4", showlegend: false })),
    axis: { tickvals: [...labels.keys()], ticktext: labels, range: [labels.length - 0.4, -0.6] },
  };
}

function verticalLine(slot) {
  const line = { width: 1, color: "#777777" };
  return { type: "line", x0: slot, x1: slot, yref: "paper", y0: 0, y1: 1, line };
}

// The part of the height that each shown panel takes, from the bottom at 0 to the top at 1.
function panelDomains(isShown) {
  const shown = Object.entries(PANELS).filter(([name]) => isShown[name]);
  const total = shown.reduce((sum, [, { height, above }]) => sum + height + above, 0);
  const domains = {};
  let bottom = 0;
  for (const [name, { height, above }] of shown) {
    domains[name] = [bottom / total, (bottom + height) / total];
    bottom += height + above;
  }
  return domains;
}

export function drawCurves(element, about, state) {
  const { curves } = state;
  const { traces: timelineTraces, axis: timelineAxis } = timeline(state);
  const worstViolation = Math.max(...curves.violation, ...curves.weighted_violation);
  const hasViolation = worstViolation > MIN_DRAWN_VIOLATION;
  const hasReceivers = state.receivers.limited.length > 0;
  const hasEvents = state.faults.length + state.changes.length + state.marks.length > 0;
  const traces = [
    ...objectiveCurves(state),
    ...(hasViolation ? violationCurves(curves) : []),
    ...receiverCurves(about, state),
    ...(hasEvents ? timelineTraces : []),
  ];

  // A panel with nothing to show is left out.
  const panels = panelDomains({
    objective: true,
    violation: hasViolation,
    receivers: hasReceivers,
    timeline: hasEvents,
  });
  const panel = (name, text) => ({
    domain: panels[name],
    visible: name in panels,
    title: { text },
    zeroline: false,
  });
  const layout = {
    ...structuredClone(COMMON_LAYOUT),
    margin: { l: 130, r: 10, t: 30, b: 40 },
    legend2: { orientation: "h", y: panels.receivers?.[1], yanchor: "bottom" },
    shapes: [verticalLine(state.network.slot)],
    xaxis: {
      title: { text: "Slot" },
      anchor: "free",
      position: 0,
      range: [0, Math.max(state.last, 1)],
      zeroline: false,
    },
    yaxis: panel("objective", about.objective),
    yaxis2: {
      ...panel("violation", "Violation"),
      type: "log",
      exponentformat: "e",
      // The range of a logarithmic axis is in decades.
      range: [Math.log10(MIN_DRAWN_VIOLATION) - 0.3, Math.log10(Math.max(1, worstViolation)) + 0.3],
    },
    yaxis3: {
      ...panel("receivers", "dB over the limit"),
      rangemode: "tozero",
      zeroline: true,
      zerolinewidth: 1.5,
    },
    yaxis4: { ...panel("timeline", ""), ...timelineAxis },
  };
  return Plotly.react(element, traces, layout, CONFIG);
}
