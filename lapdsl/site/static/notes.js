// A Markdown page. Its blocks make one session from top to bottom, so running one first runs those above it.

import { Editor } from "./editor.js";
import { Engine } from "./engine.js";
import { announce, fill, find, keep, make, recall, settings } from "./page.js";

/** @type {{original: string, text: string, html: string}[]} */
const kept = (await recall("blocks")) ?? [];
const engine = new Engine();

/** @type {{text: string, ok: boolean}[]} the blocks that Python's session has been through, from the first */
let ran = [];

const blocks = [...document.querySelectorAll("form.block")].map((element, index) => {
  const form = /** @type {HTMLFormElement} */ (element);
  const editor = new Editor(form, engine);
  const output = find(".output", HTMLElement, form);
  const undo = find("[type=reset]", HTMLButtonElement, form);
  const block = { editor, output, undo, original: editor.box.defaultValue, html: "" };
  form.onsubmit = (event) => {
    event.preventDefault();
    output.ariaBusy = "true";
    engine.inTurn((signal) => runThrough(index, signal), true);
  };
  form.onreset = (event) => {
    event.preventDefault();
    editor.text = block.original;
    editor.box.focus();
  };
  editor.onkey = (event) => {
    if (event.key !== "Enter" || !(event.shiftKey || event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    form.requestSubmit();
  };
  return block;
});

const keepBlocks = () =>
  keep("blocks", blocks.map(({ original, editor, html }) => ({ original, text: editor.text, html })));

async function open() {
  ran = [];
  const opened = await engine.ask("open", { files: settings.files });
  if (!opened.ok) engine.giveUp(opened.spoken);
}

/**
 * @param {number} last
 * @param {AbortSignal} signal
 */
async function runThrough(last, signal) {
  const first = blocks.findIndex(({ editor }, index) => index === last || ran[index]?.text !== editor.text);
  const target = blocks[last];
  ran = ran.slice(0, first);
  for (let index = first; index <= last; index++) {
    const block = blocks[index];
    const { text } = block.editor;
    const reply = await engine.ask("run_block", { text, index, width: block.output.clientWidth }, signal);
    const cut = !reply.status || (signal.aborted && !reply.ok);
    if (!cut) ran.push({ text, ok: reply.ok });
    const shown = cut ? target : block;
    const top = target.editor.box.getBoundingClientRect().top;
    shown.html = (cut ? "" : leftOut(index)) + (reply.html || '<p class="legend">Done.</p>');
    fill(shown.output, shown.html);
    shown.output.classList.remove("stale");
    scrollBy(0, target.editor.box.getBoundingClientRect().top - top); // the reader's block stays where it is
    if (shown === target) announce(reply.spoken || "Done.");
    if (reply.lost) await open();
    if (cut) break;
  }
  await keepBlocks();
  target.output.ariaBusy = "false";
}

/**
 * A warning, if a block above this one has failed.
 * @param {number} index
 */
function leftOut(index) {
  const failed = ran.slice(0, index).findIndex(({ ok }) => !ok);
  const words = `Block ${failed + 1}, further up, has an error, so this ran without it.`;
  return failed < 0 ? "" : make("p", { className: "message warning" }, words).outerHTML;
}

blocks.forEach((block, index) => {
  // Edits are dropped where the author has since changed the block.
  if (kept[index]?.original === block.original) {
    block.editor.text = kept[index].text;
    block.html = kept[index].html;
    if (block.html) fill(block.output, block.html);
  }
  const offerUndo = () => (block.undo.hidden = block.editor.text === block.original);
  offerUndo();
  block.editor.onchange = () => {
    offerUndo();
    // The output from here on no longer follows from the page, and is not kept.
    for (const later of blocks.slice(index)) {
      later.output.classList.add("stale");
      later.html = "";
    }
    keepBlocks();
  };
});
const edited = blocks.findIndex(({ undo }) => !undo.hidden);
for (const block of edited < 0 ? [] : blocks.slice(edited)) block.output.classList.toggle("stale", !block.html);
engine.inTurn(open);
