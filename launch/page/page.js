// Asks for the run's state, shows it, and sends the actions. Text is only ever set as text.

import { drawCurves, drawNetwork } from "./plots.js";

const LEAST_WAIT_MS = 500;
const IDLE_WAIT_MS = 2000;
// The browser may share its cores with the run, so it rests this many times as long as it has worked.
const REST = 25;

const part = (id) => document.getElementById(id);
const count = (number) => number.toLocaleString("en");
const about = await (await fetch("about")).json();
const shown = {};
let timer;
let asking = false;
let askAgain = false;

function make(tag, text) {
  const element = document.createElement(tag);
  element.textContent = text;
  return element;
}

// What has not changed is left alone, which keeps a click or a selection on it.
async function whenChanged(name, content, show) {
  const text = JSON.stringify(content);
  if (shown[name] !== text) {
    shown[name] = text;
    await show();
  }
}

function say(text, isError) {
  part("message").textContent = text;
  part("message").className = isError ? "error" : "";
}

function showStatus(status) {
  part("status").textContent = part("status").dataset.status = status;
}

async function act(action) {
  try {
    const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(action) };
    const reply = await (await fetch("act", request)).json();
    const warnings = (reply.warnings ?? []).map(([, text]) => `Warning: ${text}.`);
    say(reply.error ? `Refused: ${reply.error}` : [reply.text, ...warnings].join(" "), Boolean(reply.error));
  } catch {
    say("The server did not answer.", true);
  }
  refresh();
}

function faultItem(fault, liftable) {
  const end = fault.last === null ? "" : ` to ${count(fault.last)}`;
  const item = make("li", `${fault.number}. ${fault.name}, from slot ${count(fault.first)}${end}`);
  if (liftable) {
    item.appendChild(make("button", "Lift")).onclick = () => act({ action: "lift", faults: [fault.number] });
  }
  return item;
}

async function showLists(state) {
  const liftable = state.faults.map((fault) => state.steerable && (fault.last ?? Infinity) > state.last + 1);
  await whenChanged("faults", [state.faults, liftable], () =>
    part("faults").replaceChildren(...state.faults.map((fault, place) => faultItem(fault, liftable[place]))),
  );
  await whenChanged("log", state.marks, () =>
    part("log").replaceChildren(...state.marks.map((mark) => make("li", mark.text)).reverse()),
  );
  await whenChanged("receivers", state.receivers.limited, () => {
    const chosen = part("receiver").value;
    const options = state.receivers.limited.map((index) => new Option(about.labels[index], index));
    part("receiver").replaceChildren(new Option("The most loaded", ""), ...options);
    part("receiver").value = chosen;
    part("receiver-choice").hidden = options.length < 2;
  });
}

async function showFigures(state) {
  const { network } = state;
  const isFirst = !("network" in shown);
  part("slider").max = state.last;
  if (part("follow").checked) part("slider").value = network.slot;
  part("network-note").textContent =
    (network.placed ? "" : "The scenario has no positions, so the links stand in a ring. ") +
    "A triangle is a transmitter, and its line ends at its receiver. Click one to choose its link.";
  part("curves-note").textContent =
    `Violation is 0 when every limit holds, and is drawn no lower than 1e-6. A point stands for ${count(state.bin)} ` +
    "slot(s): the last of them for utility and violation, and the worst for a receiver.";
  await whenChanged("network", network, () => drawNetwork(part("network"), about, network));
  const drawn = [state.last, network.slot, state.curves, state.receivers, state.faults, state.marks];
  await whenChanged("curves", drawn, () => drawCurves(part("curves"), about, state));
  part("shown").textContent = `Slot ${count(network.slot)}`;
  if (isFirst) {
    part("network").on("plotly_click", ({ points: [{ customdata }] }) => {
      if (customdata !== undefined) part("link").value = customdata + 1;
    });
  }
}

async function show(state) {
  showStatus(state.status);
  const reached = `slot ${count(Math.max(state.last, 0))} of ${count(state.planned)}`;
  part("progress").textContent = `${count(about.links)} links, ${about.method}; ${reached}`;
  part("controls").hidden = !state.steerable;
  if ("pace" in state) await whenChanged("pace", state.pace, () => (part("pace").value = state.pace));
  await showLists(state);
  if (state.network) await showFigures(state);
}

async function refresh() {
  clearTimeout(timer);
  askAgain = asking;
  if (asking) return;
  asking = true;
  let wait = IDLE_WAIT_MS;
  try {
    const query = new URLSearchParams({ receiver: part("receiver").value });
    if (!part("follow").checked) query.set("slot", part("slider").value);
    const state = await (await fetch(`state?${query}`)).json();
    const began = performance.now();
    if (state.error) say(state.error, true);
    else await show(state);
    if (state.behind) wait = 0;
    else if (state.status === "running") wait = Math.max(LEAST_WAIT_MS, REST * (performance.now() - began));
    else if (state.steerable) wait = LEAST_WAIT_MS;
  } catch (error) {
    showStatus("no answer");
    console.warn(error);
  }
  asking = false;
  if (askAgain || !document.hidden) timer = setTimeout(refresh, askAgain ? 0 : wait);
}

function onSubmit(form, action) {
  part(form).onsubmit = (event) => {
    event.preventDefault();
    act(action(event.submitter));
  };
}

document.title = `${about.name} - sinrlab`;
part("name").textContent = about.name;
part("link").max = about.links;
for (const action of ["pause", "play"]) part(action).onclick = () => act({ action });
part("stop").onclick = () => confirm("End the run at its next slot?") && act({ action: "stop" });
part("step").onclick = () => act({ action: "step", slots: part("step-slots").valueAsNumber });
onSubmit("tempo", () => ({ action: "pace", seconds: part("pace").valueAsNumber }));
onSubmit("injection", () => ({ action: "inject", faults: [part("fault").value], duration: part("duration").valueAsNumber }));
onSubmit("links", (button) => ({ action: button.id, links: [part("link").valueAsNumber] }));
part("slider").oninput = () => {
  part("follow").checked = false;
  refresh();
};
part("follow").onchange = part("receiver").onchange = document.onvisibilitychange = refresh;
refresh();
