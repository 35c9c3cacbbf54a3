// Work that earlier releases stored, in today's form. `tests/site/released/` has a sample.

import { settings } from "./page.js";
import { migrate } from "./store.js";

/**
 * The prompt's law was then Laplace's, taken at its word. An input now says so, and keeps the numbers as they were.
 * An exercise's law is its own affair.
 */
const OLD_LAW = "noise laplace trust=true  # the default when the work below was done";
const NEW_LAW = "noise auto  # today's default, for what follows";

/** @param {{entries: {text: string, html: string, ok: boolean, files: object}[], student?: string}} work */
function log({ entries, student }) {
  /** @type {Record<string, object>} */
  const rows = {};
  /** @type {import("./journal.js").Entry[]} */
  const converted = entries.map(({ text, html, ok, files }, index) => {
    const id = `released ${index}`;
    const opened = Object.keys(files).length > 0;
    if (opened) rows[`files ${id}`] = files;
    return { id, text, html, opened, state: ok ? "done" : "failed" };
  });
  const done = entries.filter(({ ok }) => ok);
  if (!settings.exercise && done.length) {
    converted.unshift({ id: "old law", text: OLD_LAW, state: "done" });
    const named = done.some(({ text }) => /(^|;)\s*noise\s+[^\s;]/m.test(text));
    if (!named) converted.push({ id: "new law", text: NEW_LAW, state: "done" });
  }
  return { ...rows, log: { student: student ?? "", entries: converted } };
}

export async function migratePrompt() {
  await migrate("work", log);
  await migrate("draft", (text) => ({ unsent: text }));
}

/** @param {(originals: string[]) => string[]} keysOf */
export const migrateNotes = (keysOf) =>
  migrate("blocks", (/** @type {{original: string, text: string, html: string}[]} */ blocks) => {
    const keys = keysOf(blocks.map(({ original }) => original));
    const edits = blocks.map(({ original, text, html }, index) => {
      const basis = JSON.stringify(blocks.slice(0, index + 1).map((block) => block.text));
      return [keys[index], { text: text === original ? undefined : text, ...(html && { html, basis }) }];
    });
    return { edits: Object.fromEntries(edits) };
  });
