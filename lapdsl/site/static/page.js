// What every page has: its settings, a line that says what is going on, and ways to show and to ask.

/**
 * @typedef {{runtime: string, extension: string, program: string}} Python
 * @typedef {Record<string, string>} Files contents in base 64, by name
 */

/**
 * An element that lapdsl.site.layout has written.
 * @template {Element} T
 * @param {string} selector
 * @param {new () => T} type
 * @param {ParentNode} within
 */
export function find(selector, type, within = document) {
  const found = within.querySelector(selector);
  if (!(found instanceof type)) throw new Error(`the page has no ${selector}`);
  return found;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @param {(Node | string)[]} children
 */
export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** @type {{python: Python, files: Files, exercise?: string, personal?: boolean}} */
export const settings = JSON.parse(find("#settings", HTMLScriptElement).text);

const activity = find("#activity", HTMLElement);
const bar = find("progress", HTMLProgressElement, activity);
const doing = find("#doing", HTMLElement);

/**
 * @param {string} words none when nothing is going on
 * @param {number} [share] of the work that is done, if that is known
 */
export function showActivity(words, share) {
  if (activity.className === "failed") return;
  activity.className = words ? "busy" : "idle";
  doing.textContent = words && `${words}…`;
  bar.hidden = !words;
  if (share === undefined) bar.removeAttribute("value");
  else bar.value = share;
}

/** @param {string} words */
export function showFailure(words) {
  activity.className = "failed";
  doing.textContent = words;
  bar.hidden = true;
  announce(words);
}

/** @param {string} words why the work is not being stored; none once it is */
export function showUnkept(words) {
  const shown = document.getElementById("unkept");
  if (words === (shown?.textContent ?? "")) return;
  shown?.remove();
  if (words) activity.after(make("p", { id: "unkept", role: "alert" }, words));
}

/**
 * Tell a screen reader.
 * @param {string} words
 */
export function announce(words) {
  find("#spoken", HTMLElement).replaceChildren(make("p", {}, words.replaceAll("`", "")));
}

const overflows = new ResizeObserver((frames) => {
  for (const { target } of frames) {
    const wide = target.classList.toggle("wide", target.scrollWidth > target.clientWidth);
    if (wide) target.setAttribute("tabindex", "0"); // for the arrow keys to scroll it
  }
});

/**
 * Show what Python has rendered, in which all of the user's text is escaped.
 * @param {HTMLElement} output
 * @param {string} html
 */
export function fill(output, html) {
  output.innerHTML = html;
  for (const table of output.querySelectorAll("table")) {
    const column = [...table.rows[0].cells].findIndex((cell) => cell.textContent === table.dataset.p);
    for (const row of table.rows) row.cells[column]?.classList.add("p");
    if (table.parentElement) overflows.observe(table.parentElement);
  }
}

/**
 * Markup that is not part of the page.
 * @param {string} html
 */
export const parsed = (html) => make("template", { innerHTML: html }).content;

/**
 * @param {string} words plain text
 * @param {"warning" | "right"} tone
 */
export const message = (words, tone = "warning") =>
  make("div", { className: `message ${tone}` }, make("p", {}, words)).outerHTML;

/**
 * Ask before something that cannot be done by halves. An embedded page may not be allowed the browser's own dialogs.
 * @template {string} Choice
 * @param {string} question
 * @param {string} details
 * @param {Choice[]} choices
 * @returns {Promise<Choice | undefined>}
 */
export function choose(question, details, choices) {
  const buttons = make("div", { className: "buttons" });
  const dialog = make("dialog", { ariaLabel: question }, make("h2", {}, question), make("p", {}, details), buttons);
  return new Promise((resolve) => {
    /** @param {Choice} [choice] */
    const end = (choice) => {
      dialog.close();
      dialog.remove();
      resolve(choice);
    };
    for (const choice of choices) {
      // The second half of a double click is no answer.
      buttons.append(make("button", { className: "grave", onclick: ({ detail }) => detail > 1 || end(choice) }, choice));
    }
    buttons.append(make("button", { autofocus: true, onclick: ({ detail }) => detail > 1 || end() }, "Cancel"));
    dialog.onclose = () => end();
    document.body.append(dialog);
    dialog.showModal();
  });
}
