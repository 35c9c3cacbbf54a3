// The front page and the exercises: a text box under the record of what has been run.
// Python's session lives only in the worker. It is brought back by running the record's inputs again.

import { Editor, coloured } from "./editor.js";
import { Engine, refusal } from "./engine.js";
import { announce, fill, find, keep, make, recall, settings, showActivity } from "./page.js";

/**
 * @typedef {object} Entry
 * @property {string} text
 * @property {string} html
 * @property {boolean} ok whether it is part of the session
 * @property {import("./page.js").Files} files that were opened for it
 */

const MOST_BYTES = 50e6; // of a file, which is held in memory several times over

const [kept, keptDraft] = await Promise.all([recall("work"), recall("draft")]);
const engine = new Engine();
const form = find("#prompt", HTMLFormElement);
const log = find("#log", HTMLElement);
const student = document.querySelector("input#student") && find("#student", HTMLInputElement);
const editor = new Editor(form, engine);

/** @type {Map<Entry, HTMLElement>} each entry, in order, with the element for its output */
const entries = new Map();
let recalled = 0; // how many inputs back the arrow keys have gone
let draft = "";
let entering = false; // whether Enter waits to hear if the input is finished

const keepWork = () => keep("work", { entries: [...entries.keys()], student: student?.value });

/** @param {Entry} entry */
function add(entry) {
  const output = make("div", { className: "output" });
  const edit = make("button", { type: "button", className: "quiet", ariaLabel: "Edit this input" }, "Edit");
  edit.onclick = () => {
    editor.text = entry.text;
    editor.box.focus();
  };
  const code = make("h3", { className: "script" }, coloured(entry.text));
  log.append(make("div", { className: "entry" }, make("div", { className: "typed" }, code, edit), output));
  entries.set(entry, output);
  return output;
}

/**
 * Bring an entry's end into view above the text box, unless that would push out the start of its last result.
 * @param {HTMLElement} output
 */
function reveal(output) {
  const entry = output.parentElement ?? output;
  const last = [...output.querySelectorAll(":is(.lapdsl-result, .fault):not(:first-child)")].pop() ?? entry;
  const hidden = entry.getBoundingClientRect().bottom + form.offsetHeight + 24 - innerHeight;
  scrollBy(0, Math.min(last.getBoundingClientRect().top - 12, Math.max(hidden, 0)));
}

/** @param {import("./engine.js").Reply} reply */
function showState({ status }) {
  if (status) find("#state", HTMLElement).textContent = status.join(" · ");
}

/**
 * @param {Entry} entry
 * @param {HTMLElement} output
 * @param {AbortSignal} [signal]
 */
async function evaluate(entry, output, signal) {
  const reply = await engine.ask("run", { text: entry.text, files: entry.files, width: output.clientWidth }, signal);
  // If the worker is lost while earlier work is being restored, that work stays in the record.
  if (signal || reply.status) {
    Object.assign(entry, { html: reply.html, ok: reply.ok });
    fill(output, reply.html);
    showState(reply);
  }
  return reply;
}

async function restore() {
  const { files, exercise } = settings;
  const opened = await engine.ask("open", { files, exercise, student: student?.value.trim() });
  if (!opened.ok) return engine.giveUp(opened.spoken);
  showState(opened);
  const done = [...entries].filter(([entry]) => entry.ok);
  for (const [index, [entry, output]] of done.entries()) {
    showActivity("Restoring your work", index / done.length);
    const { status } = await evaluate(entry, output);
    if (!status) return engine.giveUp("Your work could not be restored. Reload the page, or start again.");
  }
}

/** Whether the student has given a name; if not, ask for it. */
function isNamed() {
  if (!student) return true;
  student.setCustomValidity(/[\p{L}\p{N}]/u.test(student.value) ? "" : "Give your name first, as your teacher has it.");
  return student.reportValidity();
}

/**
 * @param {string} text
 * @param {import("./page.js").Files} files
 */
function run(text, files = {}) {
  if (!text.trim() || (settings.personal && !isNamed())) return false;
  const entry = { text, files, ok: false, html: refusal("The page was closed before this had finished.").html };
  const output = add(entry);
  output.ariaBusy = "true";
  recalled = 0;
  reveal(output);
  keepWork();
  if (!engine.idle) announce("Waiting for lapdsl.");
  engine.inTurn(async (signal) => {
    const reply = await evaluate(entry, output, signal);
    await keepWork();
    output.ariaBusy = "false";
    announce(reply.spoken || "Done.");
    reveal(output);
    if (reply.lost) await restore();
  }, true);
  return true;
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  if (run(editor.text.trimEnd())) editor.text = "";
});

/** Enter runs what is typed, or adds a line if that is plainly unfinished. */
async function enter() {
  if (entering) return; // a second press would run the same text again
  const text = editor.text;
  entering = true;
  const unfinished = engine.idle && (await engine.ask("goes_on", { text })).unfinished;
  entering = false;
  const since = editor.text.startsWith(text) ? editor.text.slice(text.length) : editor.text;
  if (unfinished) editor.text = `${text}\n${since}`;
  else if (run(text.trimEnd())) editor.text = since;
}

/** @param {number} step 1 for an older input, -1 for a newer */
function travel(step) {
  const inputs = [...new Set([...entries.keys()].map((entry) => entry.text).reverse())];
  if (recalled + step < 0 || recalled + step > inputs.length) return false;
  if (recalled === 0) draft = editor.text;
  recalled += step;
  editor.text = recalled ? inputs[recalled - 1] : draft;
  return true;
}

/** @param {KeyboardEvent} event */
editor.onkey = (event) => {
  const { value, selectionStart, selectionEnd } = editor.box;
  const untouched = recalled > 0 && selectionStart === value.length;
  if (event.shiftKey) return;
  if (event.key === "Enter") {
    event.preventDefault();
    enter();
  } else if (event.key === "ArrowUp" && (untouched || !value.slice(0, selectionStart).includes("\n"))) {
    if (travel(1)) event.preventDefault();
  } else if (event.key === "ArrowDown" && !value.slice(selectionEnd).includes("\n")) {
    if (travel(-1)) event.preventDefault();
  }
};
editor.onchange = () => keep("draft", editor.text);

for (const button of document.querySelectorAll("button")) {
  const text = button.dataset.run;
  if (text) button.onclick = () => run(text);
}

const clear = find("#clear", HTMLButtonElement);
const withdraw = () => Object.assign(clear, { className: "quiet", textContent: "Start again" });
clear.onblur = withdraw;
clear.onclick = async () => {
  // An embedded page may not be allowed a dialog, so the button asks.
  if (clear.classList.toggle("asking")) {
    clear.textContent = "Forget all my work?";
    clear.focus(); // which Safari does not do for a click
    announce("Press again to forget all your work on this page.");
    return;
  }
  withdraw();
  entries.clear();
  log.replaceChildren();
  recalled = 0;
  await keepWork();
  if (engine.idle) engine.inTurn(restore);
  else location.reload();
  announce("Your work is forgotten.");
};

/**
 * Say something that is no part of the record.
 * @param {Pick<import("./engine.js").Reply, "html" | "spoken">} reply
 */
function remark({ html, spoken }) {
  const output = make("div", { className: "output" });
  log.append(make("div", { className: "entry" }, output));
  fill(output, html);
  reveal(output);
  announce(spoken);
}

function offerOpening() {
  const picker = find("#file", HTMLInputElement);
  find("#open", HTMLButtonElement).onclick = () => picker.click();
  picker.onchange = () => {
    const file = picker.files?.[0];
    if (!file) return;
    picker.value = ""; // so that the same file can be opened again, once it is mended
    if (file.size > MOST_BYTES) return remark(refusal("That file is over 50 MB; install lapdsl to read it."));
    const name = file.name.replace(/["\\\p{Cc}]|^~/gu, "_");
    const reader = new FileReader();
    reader.onload = () => run(`data "${name}"`, { [name]: String(reader.result).replace(/^[^,]*,?/, "") });
    reader.onerror = () => remark(refusal("That file could not be read."));
    reader.readAsDataURL(file);
  };
}

/** @param {HTMLInputElement} student */
function offerSaving(student) {
  student.oninput = () => student.setCustomValidity("");
  student.onchange = () => {
    keepWork();
    engine.inTurn(restore);
  };
  find("#save", HTMLButtonElement).onclick = () => {
    if (!isNamed()) return;
    engine.inTurn(async () => {
      const reply = await engine.ask("answer", {});
      if (!reply.text) return remark(reply);
      const href = URL.createObjectURL(new Blob([reply.text], { type: "application/octet-stream" }));
      make("a", { href, download: reply.name }).click();
      const spoken = `Saved as ${reply.name}, among your downloads. Hand in that file.`;
      remark({ html: make("p", { className: "message right" }, spoken).outerHTML, spoken });
    });
  };
}

if (student) offerSaving(student);
else offerOpening();

for (const entry of kept?.entries ?? []) fill(add(entry), entry.html);
if (student) student.value ||= kept?.student ?? "";
editor.text ||= keptDraft ?? "";
const last = [...entries.values()].pop();
if (last) reveal(last);
engine.inTurn(restore);
