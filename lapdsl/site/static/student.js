// The name on an exercise's page. The work belongs to it, and so may the data.

import { startAgain } from "./forgetting.js";
import { choose, settings } from "./page.js";

/**
 * What counts of a name, as in lapdsl.teaching.stamp.
 * @param {string} name
 */
const wordsOf = (name) => name.normalize("NFKC").toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? [];

/**
 * Whether one name could be a correction of the other: most of the shorter one's letters are in both, in order.
 * @param {string} one
 * @param {string} other
 */
function alike(one, other) {
  return [false, true].some((sorted) => {
    const [a, b] = [one, other].map((name) => [...(sorted ? wordsOf(name).sort() : wordsOf(name)).join("")]);
    let common = Array(b.length + 1).fill(0); // the longest common subsequence, with each beginning of b
    for (const letter of a) {
      const next = [0];
      b.forEach((its, at) => next.push(its === letter ? common[at] + 1 : Math.max(next[at], common[at + 1])));
      common = next;
    }
    return common[b.length] >= 0.75 * Math.min(a.length, b.length);
  });
}

export class Student {
  #name = "";
  #box;
  #journal;
  #engine;

  /**
   * @param {HTMLInputElement} box
   * @param {import("./journal.js").Journal} journal
   * @param {import("./engine.js").Engine} engine
   */
  constructor(box, journal, engine) {
    this.#box = box;
    this.#journal = journal;
    this.#engine = engine;
    box.oninput = () => box.setCustomValidity("");
    box.onchange = () => this.#settle();
  }

  /** Show the record's name, if that has changed. */
  show() {
    const { student } = this.#journal.work;
    if (student !== this.#name) this.#box.value = this.#name = student;
  }

  /**
   * Whether work can go on under the name in the box. If not, the page asks for one, or about it.
   * @param {boolean} needed whether there must be a name
   */
  isSettled(needed) {
    if (!this.#settle()) return false;
    const missing = needed && !wordsOf(this.#box.value).length;
    this.#box.setCustomValidity(missing ? "Give your name first, as your teacher has it." : "");
    return this.#box.reportValidity();
  }

  #settle() {
    const name = this.#box.value.trim();
    if (name === this.#name) return true;
    const [before, after] = [this.#name, name].map((one) => wordsOf(one).join(""));
    if (!before || before === after || !this.#journal.work.entries.length) this.#adopt(name);
    else if (!after) this.#box.value = this.#name;
    else if (!document.querySelector("dialog")) this.#ask(name);
    return !document.querySelector("dialog");
  }

  /** @param {string} student */
  #adopt(student) {
    this.#box.value = this.#name = student;
    const renamed = this.#journal.update(() => ({ student }));
    this.#engine.inTurn(() => renamed.then(() => this.#journal.catchUp()));
  }

  /** @param {string} name */
  async #ask(name) {
    const correctable = alike(this.#name, name);
    const redrawn = " Your data are drawn from your name, so your results will change, and you must answer again.";
    const details = [
      `The work on this page is that of ${this.#name}. If you are someone else, start afresh, which forgets it.`,
      correctable ? ` A correction keeps it.${settings.personal ? redrawn : ""}` : "",
    ];
    const choices = [...(correctable ? ["Correct my name"] : []), "Start afresh"];
    const choice = await choose(`Go on as ${name}?`, details.join(""), choices);
    if (choice === "Start afresh") await startAgain(true);
    if (choice) this.#adopt(name);
    else this.#box.value = this.#name;
  }
}
