// The page's end of the worker: requests in turn, Stop, and a new worker when the old one is lost.

import { message, settings, showActivity, showFailure } from "./page.js";

/**
 * @typedef {{text: string, typed: string, about: string}} Choice
 * @typedef {object} Reply as lapdsl.site.desk gives it
 * @property {string} html
 * @property {string} spoken
 * @property {boolean} ok
 * @property {string[]} [status]
 * @property {Choice[]} [choices]
 * @property {boolean} [unfinished]
 * @property {string} [name]
 * @property {string} [text]
 * @property {string} [data]
 * @property {string} [statement]
 * @property {object} [memo]
 * @property {boolean} [resumed]
 */

const PATIENCE_MS = 3000; // for work to notice Stop, before its worker is ended

/**
 * A reply that Python did not give.
 * @param {string} words
 * @returns {Reply}
 */
export function refusal(words) {
  return { html: message(words), spoken: words, ok: false };
}

const NOT_RUN = refusal("This was not run, because lapdsl could not start.");

const newTicket = () => URL.createObjectURL(new Blob(["go"]));

export class Engine {
  /** @type {Worker | undefined} */
  #worker;
  /** @type {Map<number, (reply: Reply) => void>} */
  #waiting = new Map();
  #count = 0;
  #jobs = 0;
  #ready = false;
  #queue = Promise.resolve();
  #stopper = new AbortController();
  #stop = /** @type {HTMLButtonElement} */ (document.getElementById("stop"));
  #stoppable = 0;
  failed = false;
  /** How many workers there have been. A session is lost with its worker. */
  generation = 0;

  constructor() {
    this.#stop.onclick = () => this.stop();
    addEventListener("keydown", (event) => {
      if (event.key === "Escape" && !event.defaultPrevented && !document.querySelector("dialog")) this.stop();
    });
    this.#start();
  }

  get idle() {
    return this.#ready && this.#jobs === 0;
  }

  /** End the job that runs, and those that wait. */
  stop() {
    this.#stopper.abort();
    this.#stopper = new AbortController();
  }

  /**
   * Do a job after those before it.
   * @param {(signal: AbortSignal) => Promise<unknown>} job
   * @param {boolean} stoppable whether to offer Stop, which the job hears of through the signal
   */
  inTurn(job, stoppable = false) {
    const { signal } = this.#stopper;
    const done = this.#queue.then(async () => {
      if (this.#ready) showActivity("Running");
      await job(signal).catch(reportError);
    });
    this.#jobs += 1;
    if (this.#ready && this.#jobs === 1) showActivity("Running");
    this.#queue = (stoppable ? this.stoppably(() => done) : done).then(() => {
      this.#jobs -= 1;
      if (this.idle) showActivity("");
    });
  }

  /**
   * Offer Stop for as long as some work lasts.
   * @template T
   * @param {(signal: AbortSignal) => Promise<T>} work
   */
  async stoppably(work) {
    const origin = document.activeElement;
    this.#stoppable += 1;
    this.#stop.hidden = false;
    try {
      return await work(this.#stopper.signal);
    } finally {
      this.#stoppable -= 1;
      const stranded = !this.#stoppable && document.activeElement === this.#stop;
      if (stranded && origin instanceof HTMLElement) origin.focus({ preventScroll: true });
      this.#stop.hidden = this.#stoppable === 0;
    }
  }

  /**
   * Call a method of lapdsl.site.desk.Desk.
   * @param {string} method
   * @param {object} values
   * @param {AbortSignal} [signal]
   * @returns {Promise<Reply>}
   */
  async ask(method, values, signal) {
    if (this.failed) return NOT_RUN;
    if (signal?.aborted) return refusal("Stopped before it began.");
    const id = ++this.#count;
    const ticket = signal ? newTicket() : "";
    const halt = () => {
      URL.revokeObjectURL(ticket);
      showActivity("Stopping");
      setTimeout(() => this.#waiting.has(id) && this.#restart("Interrupted; the session is as it was."), PATIENCE_MS);
    };
    signal?.addEventListener("abort", halt);
    this.#worker?.postMessage({ id, ticket, request: JSON.stringify([method, values]) });
    const reply = await new Promise((resolve) => this.#waiting.set(id, resolve));
    signal?.removeEventListener("abort", halt);
    URL.revokeObjectURL(ticket);
    return reply;
  }

  /** @param {string} why for the requests that are lost */
  #restart(why) {
    this.#abandon(refusal(why));
    this.#start();
  }

  /** @param {Reply} reply */
  #abandon(reply) {
    this.#worker?.terminate();
    this.#ready = false;
    for (const resolve of this.#waiting.values()) resolve(reply);
    this.#waiting.clear();
  }

  /**
   * Run nothing more until the page is reloaded.
   * @param {string} words
   */
  giveUp(words) {
    if (this.failed) return;
    this.failed = true;
    this.#abandon(NOT_RUN);
    showFailure(words);
  }

  /** @param {string} cause */
  #fail(cause) {
    this.giveUp(`lapdsl could not be loaded. Check your connection and reload, or try a newer browser. Cause: ${cause}`);
  }

  #start() {
    showActivity("Loading lapdsl", 0);
    this.generation += 1;
    try {
      this.#worker = new Worker(new URL("worker.js", import.meta.url), { type: "module" });
    } catch (error) {
      return this.#fail(String(error));
    }
    this.#worker.onerror = (event) => this.#fail(event.message || "its worker did not start");
    this.#worker.onmessage = ({ data }) => {
      if (data.progress) {
        // The count of a download can come after the work that used it, and nothing would then clear the line.
        if (!this.idle) showActivity(data.progress.label, data.progress.share);
      } else if (data.failed) this.#fail(data.failed);
      else if (data.crashed) this.#restart("This was too much for the browser; the session is as it was.");
      else if (data.ready) {
        this.#ready = true;
        if (this.idle) showActivity("");
      } else {
        this.#waiting.get(data.id)?.(data.reply);
        this.#waiting.delete(data.id);
      }
    };
    this.#worker.postMessage({ python: settings.python, ticket: newTicket() });
  }
}
