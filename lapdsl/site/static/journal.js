// The record of what has been run at a prompt, and the Python session that follows from it.
//
// The stored record is the truth. The session lives only in the worker, and before each input it is brought up to the
// record by running the inputs that it lacks: all of them after a reload, or those of another tab. What they give is
// compared with what they gave. If one fails or is stopped, it and those after it lapse: they stay in sight, marked,
// and are no longer part of the session.

import { renewed } from "./changes.js";
import { parsed, settings, showActivity } from "./page.js";
import { stored } from "./store.js";

/**
 * @typedef {object} Entry
 * @property {string} id
 * @property {string} text
 * @property {"unfinished" | "done" | "failed" | "lapsed" | "opening"} state only what is done is run again; an opening
 *   has files and no statement
 * @property {boolean} [opened] whether it has files, which are stored beside the record
 * @property {string} [html] its output
 * @property {string} [was] its first output, if that was another
 * @property {string} [why] the output with which it failed to be restored
 * @property {number} [width] of its plots
 * @property {object} [memo] with which Python can skip its long statements
 * @property {string[]} [status] of the session after it
 * @property {string} [program] the build of lapdsl that first ran it
 * @property {string} [data] the fingerprint of the exercise's data that it first ran on
 *
 * @typedef {{student: string, entries: Entry[]}} Work
 * @typedef {import("./page.js").Files} Files
 */

/** @type {Work} */
const NO_WORK = { student: "", entries: [] };

/** @param {Entry} entry */
const stepOf = ({ id, state }) => `${id} ${state === "done"}`;

/**
 * The files that an entry wrote, which its output offers as downloads.
 * @param {Entry} entry
 * @returns {Files}
 */
function writtenBy({ html = "" }) {
  const links = html.includes(" download=") ? [...parsed(html).querySelectorAll("a")] : [];
  return Object.fromEntries(links.map((link) => [link.download, link.getAttribute("href")?.split(",")[1] ?? ""]));
}

export class Journal {
  work = NO_WORK;
  /** @type {Set<string>} the entries of this tab that have yet to finish */
  waiting = new Set();
  /** @type {import("./engine.js").Reply | undefined} what Python said when the session began */
  opened;
  /** @type {string[]} what the session has been through: its beginning, and then each step */
  #steps = [];
  #engine;
  #show;

  /**
   * @param {import("./engine.js").Engine} engine
   * @param {() => void} show called when `work` may have changed
   */
  constructor(engine, show) {
    this.#engine = engine;
    this.#show = show;
  }

  /**
   * Read the record, after a change to it if one is given.
   * @param {(work: Work) => Partial<Work>} [change]
   */
  async update(change) {
    this.work = (await stored("log", change && ((work = NO_WORK) => ({ ...work, ...change(work) })))) ?? NO_WORK;
    this.#show();
  }

  /**
   * @param {string} id
   * @param {Partial<Entry>} fields
   */
  #amend(id, fields) {
    return this.update(({ entries }) => ({ entries: entries.map((one) => (one.id === id ? { ...one, ...fields } : one)) }));
  }

  /**
   * Add an input, or files that the reader has opened, and run it in its turn.
   * @param {{text: string, width: number, files?: Files}} input
   * @param {(id: string, spoken?: string) => void} heard called when it is in the record, and when it has finished
   */
  add({ text, width, files }, heard) {
    const id = crypto.getRandomValues(new Uint32Array(2)).join("-");
    /** @type {Entry} */
    const entry = { id, text, width, state: "unfinished", opened: !!files, program: settings.python.program };
    this.waiting.add(id);
    if (files) stored(`files ${id}`, () => files);
    const added = this.update(({ entries }) => ({ entries: [...entries, entry] })).then(() => heard(id));
    this.#engine.inTurn(async (signal) => {
      await added;
      await this.catchUp(id);
      if (!this.work.entries.some((one) => one.id === id)) return this.waiting.delete(id); // it has been forgotten
      let reply = files && (await this.#engine.ask("receive", { files }));
      /** @type {Entry["state"]} */
      let state = "opening";
      if (!reply || reply.statement) {
        text = reply?.statement ?? text;
        reply = await this.#engine.ask("run", { text, width }, signal);
        state = reply.ok ? "done" : "failed";
      }
      const { html, memo, status } = reply;
      const outcome = { text, state, html, memo, status, data: this.opened?.data };
      if (this.#counts({ ...entry, ...outcome })) this.#steps.push(stepOf({ ...entry, state }));
      await this.#amend(id, outcome);
      this.waiting.delete(id);
      heard(id, reply.spoken || "Done.");
      if (!status) await this.catchUp(); // in a new worker
    }, true);
  }

  /**
   * Whether a session must go through an entry. Even one that failed may have left files.
   * @param {Entry} entry
   */
  #counts({ state, opened, html }) {
    return state === "done" || opened || (state === "failed" && !!html?.includes(" download="));
  }

  /**
   * Bring the session up to the record.
   * @param {string} [until] an entry to stop before
   * @returns {Promise<void>}
   */
  async catchUp(until) {
    await this.update();
    const { student, entries } = this.work;
    const end = entries.findIndex(({ id }) => id === until);
    const earlier = entries.slice(0, end < 0 ? undefined : end);
    const needed = earlier.filter((entry) => this.#counts(entry) && !this.waiting.has(entry.id));
    const steps = [`${this.#engine.generation} ${student}`, ...needed.map(stepOf)];
    if (!this.#steps.length || this.#steps.some((step, index) => step !== steps[index])) {
      const { files, exercise, python } = settings;
      const opened = await this.#engine.ask("open", { files, exercise, student, program: python.program });
      if (!opened.ok) return this.#engine.giveUp(opened.spoken);
      [this.opened, this.#steps] = [opened, steps.slice(0, 1)];
      this.#show();
    }
    const missing = needed.slice(this.#steps.length - 1);
    if (!missing.length) return;
    const whole = await this.#engine.stoppably(async (signal) => {
      for (const [index, entry] of missing.entries()) {
        showActivity("Restoring your work", index / missing.length);
        if (!(await this.#repeat(entry, signal))) return false;
        this.#steps.push(stepOf(entry));
      }
      return true;
    });
    if (this.#engine.failed) return;
    if (!whole) return this.catchUp(until);
    showActivity("Running");
  }

  /**
   * @param {Entry} entry
   * @param {AbortSignal} signal
   * @returns {Promise<boolean>} false if it has lapsed
   */
  async #repeat(entry, signal) {
    const { id, text, width, memo, state } = entry;
    const { generation } = this.#engine;
    const written = writtenBy(entry);
    if (entry.opened) await this.#engine.ask("receive", { files: (await stored(`files ${id}`)) ?? {} });
    if (state === "failed") await this.#engine.ask("put_back", { written });
    if (generation !== this.#engine.generation) {
      this.#engine.giveUp("Your files are too much for this browser. Reload the page, or start again.");
    }
    if (state !== "done") return true;
    const redrawn = !!entry.data && entry.data !== this.opened?.data;
    const reply = await this.#engine.ask("run", { text, width: width ?? 600, memo, written, redrawn }, signal);
    if (this.#engine.failed) return false;
    if (!reply.ok) {
      await this.update(({ entries }) => {
        const first = entries.findIndex((one) => one.id === id);
        /** @type {(one: Entry, index: number) => Entry} */
        const lapse = (one, index) =>
          first < 0 || index < first || one.state !== "done"
            ? one
            : { ...one, state: "lapsed", why: index === first ? reply.html : undefined };
        return { entries: entries.map(lapse) };
      });
    } else if (!reply.resumed && (reply.html !== entry.html || JSON.stringify(reply.memo) !== JSON.stringify(memo))) {
      await this.#amend(id, { ...renewed(entry, reply.html), memo: reply.memo, status: reply.status });
    }
    return reply.ok;
  }

  /**
   * Take a lapsed entry and those after it into the session again, after all that has been run since.
   * @param {string} id
   */
  restoreFrom(id) {
    this.#engine.inTurn(async () => {
      await this.update(({ entries }) => {
        const first = entries.findIndex((one) => one.id === id);
        const lapsed = first < 0 ? [] : entries.slice(first).filter(({ state }) => state === "lapsed");
        /** @type {Entry[]} */
        const restored = lapsed.map((one) => ({ ...one, state: "done", why: undefined }));
        const isLast = !entries.slice(first).some(({ state }) => state === "done");
        const inPlace = entries.map((one) => restored[lapsed.indexOf(one)] ?? one);
        return { entries: isLast ? inPlace : [...entries.filter((one) => !lapsed.includes(one)), ...restored] };
      });
      await this.catchUp();
    });
  }
}
