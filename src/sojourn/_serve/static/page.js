// Sends what the person does to the server, and shows the parts that come back. The server keeps all state.

import { drawCharts } from "./charts.js";
import { morph } from "./morph.js";

const PAUSE = 200; // ms without a key before what is typed is sent
const byId = (id) => document.getElementById(id);

const parts = {}; // the latest of each, by the id of its element
const shown = {};
const queue = []; // requests not yet answered; the first is under way
let revision = 0; // of the model, as far as this tab knows
let typed = null; // the field that was last typed in, while its text is the latest
let unsent = null; // that field, until its text is queued
let timer;
let afterwards = null; // run after each showing, until it returns true

// Sending

function request(url, body, { isEdit = false, field = null } = {}) {
  if (field && queue.length > 1 && queue.at(-1).field === field) queue.pop(); // only the latest matters
  return new Promise((resolve) => {
    if (queue.push({ url, body, isEdit, field, resolve }) === 1) work();
    show();
  });
}

async function work() {
  while (queue.length) {
    const { url, body, resolve } = queue[0];
    let reply;
    try {
      reply = await (await fetch(url, { method: "POST", body, keepalive: body.length < 15000 })).json();
      revision = Math.max(revision, reply.revision);
    } catch {
      reply = { error: "The server did not take this." };
    }
    queue.shift();
    refuse(reply.error);
    resolve(!reply.error);
    show();
  }
}

function refuse(message) {
  byId("refusal").hidden = !message;
  byId("refusal").textContent = message ?? "";
}

const orderOf = (element, more) => ({ ...JSON.parse(element.dataset.sends), ...more });

function act(order) {
  flush();
  typed = null;
  return request("act", JSON.stringify(order));
}

function flush() {
  clearTimeout(timer);
  const field = unsent;
  unsent = null;
  if (field) request("act", JSON.stringify(orderOf(field, { text: field.value })), { isEdit: true, field });
}

function edited(field, pause = 0) {
  if (unsent !== field) flush();
  typed = unsent = field;
  clearTimeout(timer);
  if (!pause) flush();
  // An empty field is on its way to another value, and removes its key only once it is left.
  else if (field.value || field.id === "text") timer = setTimeout(flush, pause);
  show();
}

// From now on, the field shows what the model says.
function leave() {
  flush();
  if (!typed) return;
  typed = shown.form = null;
  show();
}

function upload(file, isForecast) {
  const { largest } = document.body.dataset;
  if (file.size > largest * 2 ** 20) return refuse(`${file.name} is past the limit of ${largest} MB.`);
  flush();
  typed = null;
  if (isForecast) byId("pasted").value = "";
  return request(`upload?name=${encodeURIComponent(file.name)}${isForecast ? "&forecast" : ""}`, file);
}

function uploadPasted() {
  const { value } = byId("pasted");
  return value.trim() ? upload(new File([value], "pasted.csv"), true) : null;
}

// Showing

function show() {
  const model = parts.document;
  if (!model) return;
  if (model.revision > revision && !queue.length && !unsent) typed = null; // it was changed elsewhere
  if (!queue.length) revision = Math.max(revision, model.revision);
  const isAhead = Boolean(unsent) || queue.some((each) => each.isEdit) || model.revision < revision;
  for (const [id, part] of Object.entries(parts)) {
    if (id === "document" || (id === "form" && isAhead)) continue;
    const element = byId(id);
    if (shown[id] !== part) morph(element, part.html ?? "", (field) => field === typed);
    shown[id] = part;
    const isStale = Boolean(part.revision) && (isAhead || part.revision !== model.revision);
    element.classList.toggle("stale", isStale);
    element.setAttribute("aria-busy", isStale);
  }
  if (!isAhead && shown.document !== model) showModel((shown.document = model));
  if (afterwards?.()) afterwards = null;
  centreRootCause();
  drawCharts();
}

function showModel(model) {
  byId("title").textContent = model.title || "Sojourn";
  byId("file").textContent = `${model.name} · ${model.is_saved ? "saved" : "not saved"}`;
  document.title = `${model.title || model.name} · Sojourn`;
  byId("undo").disabled = !model.can_undo;
  byId("redo").disabled = !model.can_redo;
  byId("welcome").hidden = !model.is_empty;
  byId("load-row").hidden = byId("asks").hidden = model.is_empty;
  for (const button of byId("asks").children) button.disabled = !model.is_valid;
  byId("forecast-name").textContent = model.forecast ?? "";
  if (model.forecast && model.forecast !== shown.forecast) showForecast(true);
  shown.forecast = model.forecast;
  const load = Number(model.load || 1);
  if (typed !== byId("slider")) byId("slider").max = Math.max(3, Math.ceil(1.5 * load) || 0);
  for (const [id, value] of Object.entries({ text: model.text, load: model.load, slider: load })) {
    if (typed !== byId(id) && byId(id).value !== value) byId(id).value = value;
  }
  byId("problem").hidden = !model.problem;
  byId("problem").textContent = `${model.line ? `Line ${model.line}: ` : ""}${model.problem ?? ""}`;
  byId("text").setAttribute("aria-invalid", Boolean(model.problem));
  numberLines(model.line);
}

// In a diagram too large for its frame, once for each new root cause.
function centreRootCause() {
  const box = byId("diagram").querySelector(".network:not(.broad) .bottleneck");
  if (!box || shown.rootCause === box.dataset.show) return;
  shown.rootCause = box.dataset.show;
  const frame = box.closest(".wide");
  const [inner, outer] = [box, frame].map((each) => each.getBoundingClientRect());
  frame.scrollLeft += inner.x - outer.x + (inner.width - outer.width) / 2;
  frame.scrollTop += inner.y - outer.y + (inner.height - outer.height) / 2;
}

function numberLines(faulty) {
  const text = byId("text");
  const numbers = text.value.split("\n").map((_, i) => (i + 1 === faulty ? `<mark>${i + 1}</mark>` : i + 1));
  byId("gutter").innerHTML = numbers.join("\n");
  const mark = byId("gutter").querySelector("mark");
  if (mark && document.activeElement !== text) text.scrollTop = mark.offsetTop - text.clientHeight / 2;
  byId("gutter").scrollTop = text.scrollTop;
}

function showForecast(isShown) {
  byId("forecast").hidden = !isShown;
  byId("show-forecast").setAttribute("aria-expanded", isShown);
}

async function showKeys(box) {
  const keys = JSON.parse(box.dataset.show);
  await act({ action: "show", keys });
  afterwards = () => {
    const card = byId(box.dataset.show);
    if (!card?.matches(".opened")) return false;
    card.querySelector("input").focus({ preventScroll: true });
    const form = byId("form"); // beside the answer it scrolls by itself, and the answer must stay put
    if (getComputedStyle(form.parentNode).position !== "sticky") card.scrollIntoView();
    else form.scrollTop += card.getBoundingClientRect().top - form.getBoundingClientRect().top - 8;
    return true;
  };
  show();
}

// Listening

function step(field, by) {
  const now = Number(field.value || field.placeholder || 0);
  if (Number.isNaN(now)) return;
  field.value = Math.max(Number(field.dataset.least), now + by);
  edited(field);
}

async function save() {
  const isTaken = await act({ action: "save" });
  if (isTaken && !parts.document.has_file) {
    Object.assign(document.createElement("a"), { href: "model", download: "" }).click();
  }
}

function downloadWhenReady() {
  const before = parts.errand;
  afterwards = () => {
    const link = parts.errand !== before && byId("errand").querySelector("a[download$='.html']");
    if (link) link.click();
    return Boolean(link);
  };
}

addEventListener("click", ({ target }) => {
  const button = target.closest("button");
  const box = target.closest("[data-show]");
  if (box) showKeys(box);
  else if (button?.dataset.sends) act(orderOf(button));
  else if (button?.dataset.step) step(button.parentNode.querySelector("input"), Number(button.dataset.step));
  else if (button?.dataset.picks) byId(button.dataset.picks).click();
});

// Whether more keys are likely, as between "2" and "25 ms".
function isHalfTyped({ target, inputType, data }) {
  const isOneKey = inputType?.startsWith("delete") || data?.length === 1;
  const isAtEnd = target.id === "text" || target.selectionEnd === target.value.length;
  return !target.value || (isOneKey && isAtEnd && !target.dataset.least);
}

addEventListener("input", (event) => {
  const { target } = event;
  if (!target.dataset.sends || target.matches("select")) return;
  if (target.id === "slider") byId("load").value = target.value;
  if (target.id === "text") numberLines();
  edited(target, isHalfTyped(event) ? PAUSE : 0);
});

addEventListener("change", ({ target }) => {
  if (target.type === "file") {
    if (target.files.length) upload(target.files[0], target.id === "forecast-file");
    target.value = "";
  } else if (target.matches("select.adds")) {
    if (target.value) act(orderOf(target, { text: target.value }));
    target.value = "";
  } else if (target.matches("select[data-sends]")) edited(target);
  else leave();
});

addEventListener("focusout", leave);

addEventListener("submit", async (event) => {
  event.preventDefault();
  const form = event.target;
  const values = Object.fromEntries(new FormData(form));
  if (form.id === "plan") {
    uploadPasted();
    act({ action: "plan", ...values });
  } else if (await act(orderOf(form, values))) form.reset();
});

addEventListener("keydown", (event) => {
  const { target } = event;
  const key = event.key?.toLowerCase();
  const isCommand = event.ctrlKey || event.metaKey;
  const hasOwnUndo = target.matches("input, textarea") && !target.dataset.sends;
  if (isCommand && key === "s") save();
  else if (isCommand && ["z", "y"].includes(key) && !hasOwnUndo) {
    act({ action: key === "y" || event.shiftKey ? "redo" : "undo" });
  } else if (target.dataset.least && ["arrowup", "arrowdown"].includes(key)) {
    step(target, key === "arrowup" ? 1 : -1);
  } else if (target.dataset.show && ["enter", " "].includes(key)) showKeys(target);
  else return;
  event.preventDefault();
});

addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  const [file] = event.dataTransfer.files;
  if (!file) return;
  event.preventDefault();
  upload(file, Boolean(event.target.closest?.("#forecast")));
});

addEventListener("beforeunload", (event) => {
  flush();
  // A short request outlives the page, but one that waits its turn would be lost.
  if (queue.length > 1 || queue.some(({ body }) => !(body.length < 15000))) event.preventDefault();
});

byId("save").addEventListener("click", save);
byId("report").addEventListener("click", downloadWhenReady);
byId("show-forecast").addEventListener("click", () => showForecast(byId("forecast").hidden));
byId("see-day").addEventListener("click", () => uploadPasted() ?? act({ action: "day" }));
byId("pasted").addEventListener("paste", () => setTimeout(uploadPasted));
byId("text").addEventListener("scroll", () => (byId("gutter").scrollTop = byId("text").scrollTop));

const events = new EventSource("events");
events.addEventListener("message", ({ data }) => {
  Object.assign(parts, JSON.parse(data));
  show();
});
for (const kind of ["open", "error"]) {
  events.addEventListener(kind, () => (byId("lost").hidden = kind === "open"));
}
