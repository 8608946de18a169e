// Polls the server for the run's state, shows it, and sends the user's actions.
// feed.py describes what the server answers. Names come from a scenario and may hold markup, so
// they are only ever set as text.

import { connectFaultMenu } from "./faults.js";
import { drawCurves, drawNetwork } from "./plots.js";

const MIN_WAIT_MS = 500;
const IDLE_WAIT_MS = 2000;
// The browser may share its cores with the run, so it waits this many times as long as it drew.
const WAIT_PER_DRAWING_TIME = 25;

const about = await fetchJson("about");
// What each part of the page last showed, as JSON.
const shownContent = {};
let refreshTimer;
let isRefreshing = false;
let needsAnotherRefresh = false;

function byId(id) {
  return document.getElementById(id);
}

function withCommas(number) {
  return number.toLocaleString("en");
}

function textElement(tag, text) {
  const element = document.createElement(tag);
  element.textContent = text;
  return element;
}

async function fetchJson(path, options) {
  const response = await fetch(path, options);
  return response.json();
}

// Calls `draw` only if the content has changed. Drawing again would lose a click or a selection.
async function whenChanged(name, content, draw) {
  const json = JSON.stringify(content);
  if (shownContent[name] !== json) {
    shownContent[name] = json;
    await draw();
  }
}

function showMessage(text) {
  byId("message").textContent = text;
  byId("message").className = "";
}

function showError(text) {
  showMessage(text);
  byId("message").className = "error";
}

function showStatus(status) {
  byId("status").textContent = status;
  // The style sheet takes the colour from this.
  byId("status").dataset.status = status;
}

async function sendAction(action) {
  try {
    const reply = await fetchJson("act", {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(action),
    });
    if (reply.error) {
      showError(`Refused: ${reply.error}`);
    } else {
      const warnings = (reply.warnings ?? []).map(([, text]) => `Warning: ${text}.`);
      showMessage([reply.text, ...warnings].join(" "));
    }
  } catch {
    showError("The server did not answer.");
  }
  refresh();
}

function faultItem(fault, canClear) {
  let text = `${fault.number}. ${fault.name}, from slot ${withCommas(fault.first)}`;
  if (fault.last !== null) text += ` to ${withCommas(fault.last)}`;
  const item = textElement("li", text);
  if (canClear) {
    const button = textElement("button", "Clear");
    button.onclick = () => sendAction({ action: "lift", faults: [fault.number] });
    item.appendChild(button);
  }
  return item;
}

function showReceiverChoice(receivers) {
  const menu = byId("receiver");
  const chosen = menu.value;
  const options = receivers.map((index) => new Option(about.labels[index], index));
  menu.replaceChildren(new Option("The most loaded", ""), ...options);
  menu.value = chosen;
  byId("receiver-choice").hidden = options.length < 2;
}

async function showLists(state) {
  const outlastsNextSlot = (fault) => fault.last === null || fault.last > state.last + 1;
  const canClear = state.faults.map((fault) => state.steerable && outlastsNextSlot(fault));
  await whenChanged("faults", [state.faults, canClear], () => {
    const items = state.faults.map((fault, index) => faultItem(fault, canClear[index]));
    byId("faults").replaceChildren(...items);
  });
  await whenChanged("log", state.marks, () => {
    const items = state.marks.map((mark) => textElement("li", mark.text));
    byId("log").replaceChildren(...items.reverse());
  });
  const { limited } = state.receivers;
  await whenChanged("receivers", limited, () => showReceiverChoice(limited));
}

function showNotes(state) {
  const ringNote = "The scenario has no positions, so the links stand in a ring. ";
  byId("network-note").textContent =
    (state.network.placed ? "" : ringNote) +
    (state.network.wraps ? "The area wraps around: opposite edges are neighbours. " : "") +
    "A triangle is a transmitter, and its line ends at its receiver. Click one to choose its link.";
  const { everywhere } = state.network.faults;
  byId("everywhere").hidden = !everywhere.length;
  byId("everywhere").textContent = `On all links: ${everywhere.join("; ")}`;
  byId("curves-note").textContent =
    "The violation of the constraints is drawn once it has been above 1e-6. " +
    `A point stands for ${withCommas(state.bin)} slot(s): ` +
    "the last of them for the objective and the violation, and the worst for a receiver. " +
    state.optimum.note;
}

function chooseClickedLink(event) {
  const link = event.points[0].customdata;
  if (link !== undefined) byId("link").value = link + 1;
}

async function showFigures(state) {
  const { network, curves, optimum, receivers, faults, marks } = state;
  const isFirstDrawing = !("network" in shownContent);
  byId("slider").max = state.last;
  if (byId("follow").checked) byId("slider").value = network.slot;
  showNotes(state);
  await whenChanged("network", network, () => drawNetwork(byId("network"), about, network));
  const curvesContent = [state.last, network.slot, curves, optimum, receivers, faults, marks];
  await whenChanged("curves", curvesContent, () => drawCurves(byId("curves"), about, state));
  byId("shown").textContent = `Slot ${withCommas(network.slot)}`;
  // The element has `on` only once Plotly has drawn in it.
  if (isFirstDrawing) byId("network").on("plotly_click", chooseClickedLink);
}

async function showState(state) {
  showStatus(state.status);
  const slots = `slot ${withCommas(Math.max(state.last, 0))} of ${withCommas(state.planned)}`;
  byId("progress").textContent = `${withCommas(about.links)} links, ${about.method}; ${slots}`;
  byId("controls").hidden = !state.steerable;
  if ("pace" in state) {
    await whenChanged("pace", state.pace, () => {
      byId("pace").value = state.pace;
    });
  }
  await showLists(state);
  if (state.network) await showFigures(state);
}

// The milliseconds to wait before asking for the state again.
function waitAfter(state, drawingMs) {
  if (state.behind) return 0;
  if (state.status === "running") return Math.max(MIN_WAIT_MS, WAIT_PER_DRAWING_TIME * drawingMs);
  return state.steerable || state.optimum?.pending ? MIN_WAIT_MS : IDLE_WAIT_MS;
}

// Fetches and shows the state, and schedules itself again. Only one request is made at a time.
async function refresh() {
  clearTimeout(refreshTimer);
  if (isRefreshing) {
    needsAnotherRefresh = true;
    return;
  }
  isRefreshing = true;
  needsAnotherRefresh = false;
  let waitMs = IDLE_WAIT_MS;
  try {
    const query = new URLSearchParams({ receiver: byId("receiver").value });
    if (!byId("follow").checked) query.set("slot", byId("slider").value);
    const state = await fetchJson(`state?${query}`);
    const drawingBegan = performance.now();
    if (state.error) showError(state.error);
    else await showState(state);
    waitMs = waitAfter(state, performance.now() - drawingBegan);
  } catch (error) {
    showStatus("no answer");
    console.warn(error);
  }
  isRefreshing = false;
  if (needsAnotherRefresh) refreshTimer = setTimeout(refresh, 0);
  else if (!document.hidden) refreshTimer = setTimeout(refresh, waitMs);
}

// `actionOf` takes the button that was pressed, and returns the action to send.
function onSubmit(formId, actionOf) {
  byId(formId).onsubmit = (event) => {
    event.preventDefault();
    sendAction(actionOf(event.submitter));
  };
}

function connectControls() {
  const numberIn = (id) => byId(id).valueAsNumber;
  byId("pause").onclick = () => sendAction({ action: "pause" });
  byId("play").onclick = () => sendAction({ action: "play" });
  byId("step").onclick = () => sendAction({ action: "step", slots: numberIn("step-slots") });
  byId("stop").onclick = () => {
    if (confirm("End the run at its next slot?")) sendAction({ action: "stop" });
  };
  onSubmit("pacing", () => ({ action: "pace", seconds: numberIn("pace") }));
  onSubmit("injection", () => ({
    action: "inject",
    faults: [byId("fault").value],
    // An empty field gives NaN, which JSON sends as null: no end.
    duration: numberIn("duration"),
  }));
  onSubmit("links", (button) => ({ action: button.id, links: [numberIn("link")] }));
  byId("slider").oninput = () => {
    byId("follow").checked = false;
    refresh();
  };
  byId("follow").onchange = refresh;
  byId("receiver").onchange = refresh;
  document.onvisibilitychange = refresh;
}

document.title = `${about.name} - sinrlab`;
byId("name").textContent = about.name;
byId("link").max = about.links;
connectFaultMenu(about.fault_menu);
connectControls();
refresh();
