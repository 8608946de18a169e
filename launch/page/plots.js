// The two figures. Plotly reads tags in any text, so every name passes through `plain`.

const COLOURS = ["#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#D55E00"];
const RINGS = {
  "breaks a limit": { symbol: "circle-open", color: "#D55E00" },
  silent: { symbol: "square-open", color: "#CC79A7" },
  "radio off": { symbol: "x-thin-open", color: "#000000" },
  "switched off": { symbol: "x-thin-open", color: "#999999" },
};
const CONFIG = { displayModeBar: false, responsive: true };
const FONT = { family: "system-ui, sans-serif", size: 12 };
const MOST_NUMBERED = 40;
const LEAST_VIOLATION = 1e-6;
const MOST_FAULT_ROWS = 8;

const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const short = (text) => plain(text.length > 28 ? `${text.slice(0, 25)}...` : text);
const level = (value, unit) => (value === null ? "none" : `${value.toFixed(2)} ${unit}`);

export function drawNetwork(element, about, network) {
  const { tx, rx, states, monitors } = network;
  const links = states.map((_, link) => link);
  const size = Math.max(6, Math.min(15, 130 / Math.sqrt(links.length)));
  const at = (chosen) => ({ x: chosen.map((link) => tx[0][link]), y: chosen.map((link) => tx[1][link]) });
  const hover = (chosen) => ({
    customdata: chosen,
    hoverinfo: "text",
    hovertext: chosen.map(
      (link) =>
        `${short(about.labels[link])}: ${states[link]}<br>` +
        `Power ${level(network.power_dbm[link], "dBm")}, SINR ${level(network.sinr_db[link], "dB")}`,
    ),
  });
  const sending = links.filter((link) => network.power_dbm[link] !== null);
  const traces = [
    {
      x: links.flatMap((link) => [tx[0][link], rx[0][link], null]),
      y: links.flatMap((link) => [tx[1][link], rx[1][link], null]),
      mode: "lines",
      line: { color: "#888888", width: 1 },
      hoverinfo: "skip",
      showlegend: false,
    },
    {
      ...at(sending),
      ...hover(sending),
      mode: "markers",
      showlegend: false,
      marker: {
        size,
        symbol: "triangle-up",
        color: sending.map((link) => network.power_dbm[link]),
        colorscale: "Viridis",
        colorbar: { title: { text: "Power, dBm", side: "right" }, thickness: 12 },
      },
    },
    ...Object.entries(RINGS).map(([state, marker]) => {
      const chosen = links.filter((link) => states[link] === state);
      const look = { ...marker, size: marker.symbol.startsWith("x") ? size : 1.6 * size, line: { width: 1.5 } };
      return { ...at(chosen), ...hover(chosen), name: `${state} (${chosen.length})`, mode: "markers", marker: look };
    }),
    {
      x: monitors.map((own) => own.place[0]),
      y: monitors.map((own) => own.place[1]),
      name: "monitor",
      mode: "markers",
      marker: { size, symbol: "diamond", color: monitors.map((own) => (own.over ? "#D55E00" : "#555555")) },
      hoverinfo: "text",
      hovertext: monitors.map((own) => short(about.labels[own.index])),
    },
  ];
  if (links.length <= MOST_NUMBERED) {
    const text = links.map((link) => `   ${link + 1}`);
    traces.push({ ...at(links), text, mode: "text", textposition: "top right", hoverinfo: "skip", showlegend: false });
  }
  const axis = (name) => ({ title: { text: `${name}, m` }, visible: network.placed, zeroline: false });
  return Plotly.react(element, traces, {
    font: FONT,
    margin: { l: 50, r: 10, t: 30, b: 40 },
    uirevision: "kept",
    hovermode: "closest",
    showlegend: true,
    legend: { orientation: "h", y: 1, yanchor: "bottom" },
    xaxis: axis("x"),
    yaxis: { ...axis("y"), scaleanchor: "x" },
  }, CONFIG);
}

function timeline(state) {
  const faults = state.faults.slice(-MOST_FAULT_ROWS);
  const spans = faults.map((fault, row) => ({
    x: [fault.first, Math.max(fault.first, Math.min(state.last, fault.last === null ? Infinity : fault.last + 1))],
    y: [row, row],
    mode: "lines",
    line: { width: 8, color: "#D55E00" },
  }));
  const ticks = (slots, row, hovertext) => ({
    x: slots,
    y: slots.map(() => row),
    mode: "markers",
    marker: { symbol: "line-ns-open", size: 10, color: "#000000" },
    hovertext,
    hoverinfo: hovertext ? "text" : "x",
  });
  const rows = [...faults.map((fault) => short(`${fault.number} ${fault.name}`)), "changes", "actions"];
  const traces = [
    ...spans.map((span) => ({ ...span, hoverinfo: "x" })),
    ticks(state.changes, faults.length),
    ticks(state.marks.map((mark) => mark.slot), faults.length + 1, state.marks.map((mark) => plain(mark.text))),
  ];
  const axis = { tickvals: rows.map((_, row) => row), ticktext: rows, range: [rows.length - 0.4, -0.6], zeroline: false };
  return { traces: traces.map((trace) => ({ ...trace, yaxis: "y4", showlegend: false })), axis };
}

export function drawCurves(element, about, state) {
  const { curves, receivers } = state;
  const line = (y, yaxis, name, color, more = {}) => ({
    x: curves.slot, y, yaxis, name, mode: "lines", line: { color, width: 1.5 }, ...more,
  });
  const floored = (values) => values.map((value) => (value === null ? null : Math.max(value, LEAST_VIOLATION)));
  const steps = (y, name, color, dash) =>
    line(y, "y3", name, color, { line: { color, dash, width: 1.5, shape: "vh" }, legend: "legend2" });
  const faults = timeline(state);
  const traces = [
    line(curves.utility, "y", "on the air", "#999999"),
    line(curves.weighted_utility, "y", "weighted average", COLOURS[0]),
    line(floored(curves.violation), "y2", "on the air", "#999999", { showlegend: false }),
    line(floored(curves.weighted_violation), "y2", "weighted average", COLOURS[0], { showlegend: false }),
    ...receivers.curves.map((own, place) => steps(own.over_db, short(about.labels[own.index]), COLOURS[place])),
    ...(receivers.worst_db ? [steps(receivers.worst_db, "worst of all", "#000000", "dot")] : []),
    ...faults.traces,
  ];
  const limited = receivers.limited.length > 0;
  const domains = limited ? [[0.78, 1], [0.56, 0.74], [0.21, 0.43], [0, 0.17]] : [[0.64, 1], [0.24, 0.6], [0, 0.01], [0, 0.2]];
  const panel = (place, text, more = {}) => ({ domain: domains[place], title: { text }, zeroline: false, ...more });
  const worst = Math.max(1, ...curves.violation, ...curves.weighted_violation);
  const slot = state.network.slot;
  const shapes = [{ type: "line", x0: slot, x1: slot, yref: "paper", y0: 0, y1: 1, line: { width: 1, color: "#777777" } }];
  return Plotly.react(element, traces, {
    font: FONT,
    margin: { l: 130, r: 10, t: 30, b: 40 },
    uirevision: "kept",
    legend: { orientation: "h", y: 1, yanchor: "bottom" },
    legend2: { orientation: "h", y: 0.43, yanchor: "bottom" },
    shapes,
    xaxis: { title: { text: "Slot" }, anchor: "y4", range: [0, Math.max(state.last, 1)], zeroline: false },
    yaxis: panel(0, "Sum utility"),
    yaxis2: panel(1, "Violation", { type: "log", exponentformat: "e", range: [-6.3, Math.log10(worst) + 0.3] }),
    yaxis3: panel(2, "dB over the limit", { visible: limited, rangemode: "tozero", zeroline: true, zerolinewidth: 1.5 }),
    yaxis4: panel(3, "", faults.axis),
  }, CONFIG);
}
