// The record of a prompt, as the page shows it above the text box.

import { marked } from "./changes.js";
import { coloured } from "./editor.js";
import { announce, fill, find, make, message, settings } from "./page.js";

/** @typedef {import("./journal.js").Entry} Entry */

const log = find("#log", HTMLElement);
const form = find("#prompt", HTMLFormElement);

/** @type {Map<string, {element: HTMLElement, drawn: string}>} by the entry's id, in the page's order */
const shown = new Map();

/**
 * Why an entry may give another result than at first.
 * @param {Entry} entry
 * @param {string} [data] the fingerprint of the exercise's data
 */
function causeOfChange(entry, data) {
  if (entry.data && data && entry.data !== data) return "the exercise's data have been drawn again";
  if (entry.program !== settings.python.program) return "this site now has another version of lapdsl";
  return "what comes before it is no longer the same";
}

/**
 * @param {Entry} entry
 * @param {import("./journal.js").Journal} journal
 */
function outputOf(entry, journal) {
  if (entry.state === "unfinished") {
    return journal.waiting.has(entry.id) ? "" : message("This has not finished: its tab was closed, or is still at work.");
  }
  const html = marked(entry, causeOfChange(entry, journal.opened?.data));
  if (entry.state !== "lapsed") return html;
  const cause = entry.why ? "This could not be run again" : "An input above it could not be run again";
  const words = make("p", {}, make("strong", {}, "Not restored."), ` ${cause}, so it is no longer part of your session.`);
  const mark = make("div", { className: "message warning lapse" }, words, make("div", { innerHTML: entry.why ?? "" }));
  mark.append(make("button", { type: "button", className: "restore", value: entry.id }, "Restore from here"));
  return mark.outerHTML + html;
}

/**
 * Show the record. An entry that is as it was keeps its elements.
 * @param {import("./journal.js").Journal} journal
 */
export function show(journal) {
  const { entries } = journal.work;
  if ([...shown.keys()].some((id, index) => id !== entries[index]?.id)) clear();
  for (const entry of entries) {
    const html = outputOf(entry, journal);
    const drawn = `${entry.state} ${entry.text}\n${html}`;
    const before = shown.get(entry.id);
    if (before?.drawn === drawn) continue;
    const element = before?.element ?? log.appendChild(make("div"));
    const edit = make("button", { type: "button", className: "quiet edit", value: entry.text }, "Edit");
    edit.ariaLabel = "Edit this input";
    const typed = make("div", { className: "typed" }, make("h3", { className: "script" }, coloured(entry.text)), edit);
    const output = make("div", { className: "output", ariaBusy: String(entry.state === "unfinished" && !html) });
    element.className = `entry ${entry.state}`;
    element.replaceChildren(...(entry.text ? [typed] : []), output);
    fill(output, html);
    shown.set(entry.id, { element, drawn });
  }
  const status = entries.filter(({ state }) => state === "done").pop()?.status ?? journal.opened?.status ?? [];
  find("#state", HTMLElement).textContent = status.join(" · ");
}

export function clear() {
  shown.clear();
  log.replaceChildren();
}

/**
 * Bring an entry's end into view above the text box, unless that would push out the start of its last part.
 * @param {string | Element} which an entry's id, or an element
 */
export function reveal(which) {
  const entry = typeof which === "string" ? shown.get(which)?.element : which;
  if (!entry) return;
  const parts = entry.querySelectorAll(".output > :is(.lapdsl-result, .fault, p):not(:first-child)");
  const last = [...parts].pop() ?? entry;
  const hidden = entry.getBoundingClientRect().bottom + form.offsetHeight + 24 - innerHeight;
  scrollBy(0, Math.min(last.getBoundingClientRect().top - 12, Math.max(hidden, 0)));
}

/**
 * Say something that is no part of the record.
 * @param {Pick<import("./engine.js").Reply, "html" | "spoken">} reply
 */
export function remark({ html, spoken }) {
  const output = make("div", { className: "output" });
  const entry = log.appendChild(make("div", { className: "entry" }, output));
  fill(output, html);
  reveal(entry);
  announce(spoken);
}
