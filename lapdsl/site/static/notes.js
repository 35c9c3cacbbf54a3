// A Markdown page. Its blocks make one session from top to bottom, so running one first runs those above it.

import { marked, renewed } from "./changes.js";
import { Editor } from "./editor.js";
import { Engine } from "./engine.js";
import { offerStartingAgain, withdrawUndo } from "./forgetting.js";
import { announce, fill, find, make, message, settings } from "./page.js";
import { migrateNotes } from "./released.js";
import { onNews, stored } from "./store.js";

/**
 * @typedef {object} Edit what the reader has made of a block
 * @property {string} [text] if it is not the author's
 * @property {string} [html] its output
 * @property {string} [was] its first output, if that was another
 * @property {number} [width] of its plots
 * @property {string} [basis] the text of the blocks up to it, from which that output came
 */

/**
 * A block is known by its author's text, so that an edit stays with it when others are added or taken away.
 * @param {string[]} originals
 */
const keysOf = (originals) =>
  originals.map((text, index) => `${originals.slice(0, index).filter((other) => other === text).length} ${text}`);

await migrateNotes(keysOf);
/** @type {Record<string, Edit>} */
let edits = (await stored("edits")) ?? {};
const engine = new Engine();
const forms = /** @type {HTMLFormElement[]} */ ([...document.querySelectorAll("form.block")]);
const keys = keysOf(forms.map((form) => find("textarea", HTMLTextAreaElement, form).defaultValue));
const orphans = make("div");
find(".heading", HTMLElement).after(orphans);

/** @type {{text: string, ok: boolean}[]} the blocks that Python's session has been through, from the first */
let ran = [];
let generation = 0; // of the worker that has that session

const blocks = forms.map((form, index) => {
  const editor = new Editor(form, engine);
  const output = find(".output", HTMLElement, form);
  const undo = find("[type=reset]", HTMLButtonElement, form);
  const [original, quoted] = [editor.box.defaultValue, output.innerHTML];
  form.onsubmit = (event) => {
    event.preventDefault();
    output.ariaBusy = "true";
    engine.inTurn((signal) => runThrough(index, signal).finally(() => (output.ariaBusy = "false")), true);
  };
  form.onreset = (event) => {
    event.preventDefault();
    editor.text = original;
    editor.box.focus();
  };
  editor.onkey = (event) => {
    if (event.key !== "Enter" || !(event.shiftKey || event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    form.requestSubmit();
  };
  editor.onchange = () => amend(index, { text: editor.text === original ? undefined : editor.text });
  return { editor, output, undo, original, quoted, drawn: quoted, cut: "" };
});

/** @param {number} index */
const basisOf = (index) => JSON.stringify(blocks.slice(0, index + 1).map(({ editor }) => editor.text));

/**
 * @param {number} index
 * @param {Edit} fields
 */
function amend(index, fields) {
  const key = keys[index];
  /** @param {typeof edits} all */
  const change = (all = {}) => ({ ...all, [key]: { ...all[key], ...fields } });
  edits = change(edits);
  withdrawUndo();
  showOutputs();
  return stored("edits", change);
}

/** An output that no longer follows from the page is marked as stale. */
function showOutputs() {
  let edited = false;
  blocks.forEach((block, index) => {
    const edit = edits[keys[index]] ?? {};
    block.undo.hidden = block.editor.text === block.original;
    edited ||= !block.undo.hidden;
    const html = block.cut || marked(edit, "lapdsl or this page's data have been updated") || block.quoted;
    if (html !== block.drawn) fill(block.output, (block.drawn = html));
    block.output.classList.toggle("stale", !block.cut && (edit.html ? edit.basis !== basisOf(index) : edited));
  });
}

function show() {
  blocks.forEach(({ editor, original }, index) => editor.show(edits[keys[index]]?.text ?? original));
  showOutputs();
  const texts = Object.entries(edits).flatMap(([key, { text }]) => (text && !keys.includes(key) ? [text] : []));
  const words = "This page has changed since you edited one of its blocks. This was your version:";
  orphans.replaceChildren(
    ...texts.map((text) => make("div", { className: "message warning" }, make("p", {}, words), make("pre", {}, text))),
  );
}

async function open() {
  if (generation === engine.generation) return;
  [ran, generation] = [[], engine.generation];
  const opened = await engine.ask("open", { files: settings.files });
  if (!opened.ok) engine.giveUp(opened.spoken);
}

/**
 * @param {number} last
 * @param {AbortSignal} signal
 */
async function runThrough(last, signal) {
  await open();
  const first = blocks.findIndex(({ editor }, index) => index === last || ran[index]?.text !== editor.text);
  const target = blocks[last];
  ran = ran.slice(0, first);
  for (let index = first; index <= last; index++) {
    const block = blocks[index];
    const { text } = block.editor;
    const basis = JSON.stringify([...ran.map((one) => one.text), text]);
    const { html, was, width = block.output.clientWidth } = edits[keys[index]]?.basis === basis ? edits[keys[index]] : {};
    const reply = await engine.ask("run_block", { text, index, width }, signal);
    const top = target.editor.box.getBoundingClientRect().top;
    const cut = !reply.status || (signal.aborted && !reply.ok);
    let kept;
    if (cut) {
      target.cut = reply.html;
      showOutputs();
    } else {
      block.cut = "";
      const output = leftOut() + (reply.html || '<p class="legend">Done.</p>');
      kept = amend(index, { ...renewed({ html, was }, output), basis, width });
      ran.push({ text, ok: reply.ok });
    }
    scrollBy(0, target.editor.box.getBoundingClientRect().top - top); // the reader's block stays where it is
    if (cut || block === target) announce(reply.spoken || "Done.");
    await kept;
    if (cut) return open();
  }
}

/** A warning, if a block that has been run has failed. */
function leftOut() {
  const failed = ran.findIndex(({ ok }) => !ok);
  return failed < 0 ? "" : message(`Block ${failed + 1}, further up, has an error, so this ran without it.`);
}

offerStartingAgain();
onNews(async (news) => {
  withdrawUndo();
  if (news === "forgotten") {
    engine.stop();
    generation = 0; // the folder may hold the reader's files
    for (const block of blocks) block.cut = "";
  }
  edits = (await stored("edits")) ?? {};
  show();
});
show();
engine.inTurn(open);
