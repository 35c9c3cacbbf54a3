// A plain text box with colours and suggestions.

import { find, make } from "./page.js";

const NAME = String.raw`[\p{L}_.][\p{L}\p{N}_.]*`;
const TOKEN = new RegExp(
  [
    String.raw`(?<comment>#.*)`,
    String.raw`(?<string>"""[^]*?(?:"""|$)|'''[^]*?(?:'''|$)|"[^"\n]*"?|'[^'\n]*'?)`,
    String.raw`(?<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)`,
    String.raw`(?<target>${NAME}[ \t]*<-)`,
    String.raw`(?<option>${NAME}(?=[ \t]*=(?!=)))`,
    String.raw`(?<function>${NAME}(?=[ \t]*\())`,
    `(?<name>${NAME}|\`[^\`\\n]*\`?)`,
    String.raw`(?<end>[;\n])`,
    String.raw`(?<operator>[-+*/~,:|&^=<>(\[]\s*)`,
    "[^]",
  ].join("|"),
  "gu",
);
const COLOURED = ["comment", "string", "number", "option", "function", "statement"];
const MOST_COLOURED = 20_000; // characters; a long paste of data would make typing slow

/**
 * Text with its tokens' roles as classes. Python's scanner cannot do it: it may be loading, or busy.
 * @param {string} text
 */
export function coloured(text) {
  const pieces = document.createDocumentFragment();
  let named = false;
  for (const found of text.slice(0, MOST_COLOURED).matchAll(TOKEN)) {
    let role = Object.entries(found.groups ?? {}).find(([, part]) => part)?.[0] ?? "";
    if (role === "end") named = false;
    else if (!named && ["name", "function"].includes(role)) [role, named] = ["statement", true];
    pieces.append(COLOURED.includes(role) ? make("span", { className: role }, found[0]) : found[0]);
  }
  pieces.append(text.slice(MOST_COLOURED));
  pieces.normalize();
  return pieces;
}

let editors = 0;

export class Editor {
  /** @type {import("./engine.js").Choice[]} */
  #choices = [];
  #chosen = -1;
  #asked = 0;
  #list = make("ul", { role: "listbox", ariaLabel: "Suggestions", tabIndex: -1, hidden: true });
  #engine;
  #copy;
  /** @type {(event: KeyboardEvent) => void} given each key that the suggestions do not take */
  onkey = () => {};
  onchange = () => {};

  /**
   * @param {HTMLFormElement} form
   * @param {import("./engine.js").Engine} engine
   */
  constructor(form, engine) {
    this.#engine = engine;
    this.#copy = find(".editor pre", HTMLElement, form);
    this.box = find("textarea", HTMLTextAreaElement, form);
    this.#list.id = `choices-${++editors}`;
    this.box.after(this.#list);
    this.box.ariaAutoComplete = "list";
    this.box.setAttribute("aria-controls", this.#list.id);
    this.box.oninput = () => {
      this.#changed();
      if (/[\p{L}\p{N}_="]$/u.test(this.#beforeCaret)) this.#suggest();
    };
    this.box.onkeydown = (event) => {
      if (event.isComposing) return;
      if (this.#takes(event)) event.preventDefault();
      else this.onkey(event);
    };
    this.box.onblur = this.box.onclick = () => this.#offer([]);
    this.box.onscroll = () => (this.#copy.scrollTop = this.box.scrollTop);
    this.#list.onmousedown = (event) => event.preventDefault(); // the box keeps the focus
  }

  get text() {
    return this.box.value;
  }

  set text(text) {
    this.box.value = text;
    this.#changed();
  }

  /**
   * Show text that is no edit of the reader's, such as what was stored.
   * @param {string} text
   */
  show(text) {
    if (text === this.text) return;
    this.box.value = text;
    this.#draw();
  }

  /**
   * Put text at the caret, in place of so many characters before it.
   * @param {string} text
   */
  insert(text, replaced = 0) {
    this.box.setRangeText(text, this.box.selectionStart - replaced, this.box.selectionEnd, "end");
    this.#changed();
  }

  get #beforeCaret() {
    return this.text.slice(0, this.box.selectionStart);
  }

  #changed() {
    this.#draw();
    this.onchange();
  }

  #draw() {
    this.#copy.replaceChildren(coloured(this.text), " "); // the space gives a last empty line its height
    this.#copy.scrollTop = this.box.scrollTop;
    this.#offer([]);
  }

  async #suggest() {
    if (!this.#engine.idle || this.text.length > MOST_COLOURED) return;
    const asked = ++this.#asked;
    const { choices = [] } = await this.#engine.ask("complete", { text: this.#beforeCaret });
    // Once a word is whole, Tab moves on to the buttons.
    if (asked === this.#asked) this.#offer(choices.filter((choice) => choice.text !== choice.typed));
  }

  /** @param {import("./engine.js").Choice[]} choices */
  #offer(choices) {
    this.#asked += 1;
    this.#choices = choices;
    const items = choices.map(({ text, typed, about }, index) => {
      const onclick = () => this.insert(text, typed.length);
      const properties = { id: `${this.#list.id}-${index}`, role: "option", onclick };
      return make("li", properties, make("code", {}, text), " ", make("span", {}, about.replaceAll("`", "")));
    });
    this.#list.replaceChildren(...items);
    this.#list.hidden = !choices.length;
    this.#list.className = this.box.getBoundingClientRect().bottom > innerHeight / 2 ? "upward" : "";
    this.#choose(-1);
  }

  /** @param {number} index -1 for none */
  #choose(index) {
    this.#chosen = index;
    const items = [...this.#list.children];
    items.forEach((item, at) => (item.ariaSelected = String(at === index)));
    items[index]?.scrollIntoView({ block: "nearest" });
    if (items[index]) this.box.setAttribute("aria-activedescendant", items[index].id);
    else this.box.removeAttribute("aria-activedescendant");
  }

  /** @param {KeyboardEvent} event */
  #takes({ key, ctrlKey, shiftKey }) {
    const count = this.#choices.length;
    if (ctrlKey && key === " ") this.#suggest();
    else if (!count) return false;
    else if (key === "Escape") this.#offer([]);
    else if (key === "ArrowDown") this.#choose((this.#chosen + 1) % count);
    else if (key === "ArrowUp") this.#choose((Math.max(this.#chosen, 0) + count - 1) % count);
    else if (!shiftKey && (key === "Tab" || (key === "Enter" && this.#chosen >= 0))) {
      const { text, typed } = this.#choices[Math.max(this.#chosen, 0)];
      this.insert(text, typed.length);
    } else {
      if (key !== "Shift") this.#offer([]); // the caret may move
      return false;
    }
    return true;
  }
}
