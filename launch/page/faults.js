// The menu of faults. A choice of kind, target and keys is written into the field "fault" as
// --fault takes it. That text is what is injected, so it can also be typed.

const byId = (id) => document.getElementById(id);

// The keys that narrow a fault to some links depend on what it acts on.
function narrowingKeys(entry, target) {
  if (entry.kind === "partition" || entry.kind === "range" || entry.kind === "lie") return {};
  if (target === "price" || target === "cross_gain") return { senders: "", receivers: "" };
  return { links: "" };
}

function keyField(key, value, placeholder) {
  const input = Object.assign(document.createElement("input"), { name: key, value, placeholder });
  input.oninput = writeFault;
  const label = document.createElement("label");
  label.append(`${key} `, input);
  return label;
}

function writeFault() {
  const settings = [...byId("fault-keys").querySelectorAll("input")]
    .filter((input) => input.value.trim())
    .map((input) => `${input.name}=${input.value.trim()}`);
  const parts = [byId("fault-kind").value, byId("fault-target").value, settings.join(",")];
  byId("fault").value = parts.filter(Boolean).join(":");
}

function showKeys(entry) {
  const narrowing = narrowingKeys(entry, byId("fault-target").value);
  const keys = { ...entry.keys };
  if ("senders" in narrowing && "links" in keys) {
    keys.senders = keys.links;
    delete keys.links;
  }
  for (const key of Object.keys(narrowing)) keys[key] ??= "";
  const fields = Object.entries(keys).map(([key, value]) =>
    keyField(key, value, key in narrowing ? "all" : "none"),
  );
  byId("fault-keys").replaceChildren(...fields);
  writeFault();
}

function showKind(entry) {
  byId("fault-target").replaceChildren(...entry.targets.map((target) => new Option(target)));
  byId("fault-target").value = entry.on;
  byId("duration").value = entry.duration ?? "";
  showKeys(entry);
}

// `menu` is the list that fault_menu.py gives.
export function connectFaultMenu(menu) {
  const kinds = byId("fault-kind");
  const chosen = () => menu[kinds.selectedIndex];
  kinds.replaceChildren(...menu.map((entry) => new Option(entry.title, entry.kind)));
  kinds.onchange = () => showKind(chosen());
  byId("fault-target").onchange = () => showKeys(chosen());
  showKind(chosen());
}
