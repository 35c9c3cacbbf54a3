// The front page and the exercises: a text box and its buttons, under the record of what has been run.

import { Editor } from "./editor.js";
import { Engine, refusal } from "./engine.js";
import { offerStartingAgain, withdrawUndo } from "./forgetting.js";
import { Journal } from "./journal.js";
import { clear, remark, reveal, show } from "./log.js";
import { announce, find, make, message, settings } from "./page.js";
import { migratePrompt } from "./released.js";
import { onNews, stored } from "./store.js";
import { Student } from "./student.js";

const MOST_BYTES = 50e6; // of the files opened at once, which are held in memory several times over

/** The name of the row for this tab's unsent text. A new tab starts with the last text of any. */
function ownRow() {
  try {
    return `unsent ${(sessionStorage.lapdsl ??= String(Math.random()))}`;
  } catch {
    return "unsent";
  }
}

const recallUnsent = async () => (await stored(ownRow())) ?? (await stored("unsent")) ?? "";

await migratePrompt();
const [unsent, work] = [await recallUnsent(), await stored("log")];
const engine = new Engine();
const form = find("#prompt", HTMLFormElement);
const editor = new Editor(form, engine);
const journal = new Journal(engine, showWork);
const student = settings.exercise ? new Student(find("#student", HTMLInputElement), journal, engine) : undefined;

let recalled = 0; // how many inputs back the arrow keys have gone
let draft = "";
let entering = false; // whether Enter waits to hear if the input is finished

function showWork() {
  show(journal);
  student?.show();
}

/**
 * @param {string} text
 * @param {import("./page.js").Files} [files] that the reader has opened, in place of any text
 */
function run(text, files) {
  if (!(text.trim() || files) || student?.isSettled(!!settings.personal) === false) return false;
  recalled = 0;
  withdrawUndo();
  if (!engine.idle) announce("Waiting for lapdsl.");
  journal.add({ text, files, width: form.clientWidth }, (id, spoken) => {
    reveal(id);
    if (spoken) announce(spoken);
  });
  return true;
}

/** Run what is in the box, if anything is. */
function runTyped() {
  if (run(editor.text.trimEnd())) editor.text = "";
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  runTyped();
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
  const inputs = [...new Set(journal.work.entries.map((entry) => entry.text).reverse())].filter(Boolean);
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

addEventListener("click", ({ target: button }) => {
  if (!(button instanceof HTMLButtonElement)) return;
  if (button.dataset.run) run(button.dataset.run);
  else if (button.matches(".restore")) journal.restoreFrom(button.value);
  else if (button.matches(".edit")) {
    editor.text = button.value;
    editor.box.focus();
  }
});

/**
 * @param {File} file
 * @returns {Promise<[string, string]>} a name that a statement can quote, and the content in base 64
 */
function read(file) {
  const name = file.name.replace(/["\\\p{Cc}]|^~/gu, "_");
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve([name, String(reader.result).replace(/^[^,]*,?/, "")]);
    reader.onerror = () => reject(new Error(`${file.name} could not be read.`));
    reader.readAsDataURL(file);
  });
}

function offerOpening() {
  const picker = find("#file", HTMLInputElement);
  find("#open", HTMLButtonElement).onclick = () => picker.click();
  picker.onchange = () => {
    const files = [...(picker.files ?? [])];
    picker.value = ""; // so that the same file can be opened again, once it is mended
    if (!files.length) return;
    if (files.reduce((sum, { size }) => sum + size, 0) > MOST_BYTES) {
      return remark(refusal("That is over 50 MB, and too much for a browser."));
    }
    Promise.all(files.map(read)).then(
      (contents) => run("", Object.fromEntries(contents)),
      (error) => remark(refusal(error.message)),
    );
  };
}

/** Give the file to hand in, and say what is not in it. */
async function saveAnswer() {
  await journal.catchUp();
  const reply = await engine.ask("answer", {});
  if (!reply.text) return remark(reply);
  const href = URL.createObjectURL(new Blob([reply.text], { type: "application/octet-stream" }));
  make("a", { href, download: reply.name }).click();
  const { entries } = journal.work;
  const cautions = [
    entries.some(({ state }) => state === "lapsed") ? "The inputs marked Not restored are not in it." : "",
    entries.at(-1)?.state === "failed" ? "Your last input failed, and is not in it." : "",
  ].filter(Boolean);
  const html = cautions.map((words) => message(words)).join("") + reply.html;
  const saved = `Saved as ${reply.name}, among your downloads. ${html ? "Before you hand it in:" : "Hand in that file."}`;
  const spoken = [saved, ...cautions, reply.spoken].join(" ");
  remark({ html: message(saved, html ? "warning" : "right") + html, spoken });
}

/** @param {Student} student */
function offerHandingIn(student) {
  document.getElementById("submit")?.addEventListener("click", () => {
    runTyped();
    run("submit");
  });
  find("#save", HTMLButtonElement).onclick = () => {
    if (!student.isSettled(true)) return;
    runTyped();
    engine.inTurn(saveAnswer);
  };
}

if (student) offerHandingIn(student);
else offerOpening();

editor.onchange = () => {
  const { text } = editor;
  for (const row of [ownRow(), "unsent"]) stored(row, () => text);
};
if (editor.text) editor.onchange();
else editor.show(unsent);

offerStartingAgain(async () => {
  if (!editor.text) editor.show(await recallUnsent());
  engine.inTurn(() => journal.catchUp());
});
onNews((news) => {
  withdrawUndo();
  if (news === "changed") return journal.update();
  [recalled, draft] = [0, ""];
  editor.show("");
  clear();
  engine.stop();
  journal.update();
  engine.inTurn(() => journal.catchUp());
});

journal.work = work ?? journal.work;
showWork();
reveal(journal.work.entries.at(-1)?.id ?? "");
engine.inTurn(() => journal.catchUp());
