// What every page has: its settings, a line that says what is going on, and a store that outlasts a reload.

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

/**
 * Tell a screen reader.
 * @param {string} words
 */
export function announce(words) {
  find("#spoken", HTMLElement).replaceChildren(make("p", {}, words.replaceAll("`", "")));
}

/**
 * Show what Python has rendered, in which all of the user's text is escaped.
 * @param {HTMLElement} output
 * @param {string} html
 */
export function fill(output, html) {
  output.innerHTML = html;
  for (const table of output.querySelectorAll("table")) {
    const frame = table.parentElement;
    if (frame && frame.scrollWidth > frame.clientWidth) frame.tabIndex = 0; // for the arrow keys to scroll it
  }
}

/** @type {Promise<IDBDatabase>} */
const database = new Promise((resolve, reject) => {
  const opening = indexedDB.open("lapdsl");
  opening.onupgradeneeded = () => opening.result.createObjectStore("pages");
  opening.onsuccess = () => resolve(opening.result);
  opening.onerror = () => reject(opening.error);
});

/**
 * @param {IDBTransactionMode} mode
 * @param {(store: IDBObjectStore) => IDBRequest} act
 * @returns {Promise<any>} undefined where the browser forbids storage, or has no room
 */
async function stored(mode, act) {
  try {
    const transaction = (await database).transaction("pages", mode);
    const request = act(transaction.objectStore("pages"));
    transaction.commit();
    return await new Promise((resolve, reject) => {
      transaction.oncomplete = () => resolve(request.result);
      transaction.onabort = () => reject(transaction.error);
    });
  } catch {
    const words = "This browser does not let the page keep your work, so a reload will lose it.";
    if (!document.getElementById("unkept")) activity.after(make("p", { id: "unkept", role: "alert" }, words));
  }
}

const address = location.pathname.replace(/\/(index\.html)?$/, "/");

/** @param {string} key */
export const recall = (key) => stored("readonly", (store) => store.get([address, key]));

/** @type {(key: string, value: unknown) => Promise<void>} */
export const keep = (key, value) => stored("readwrite", (store) => store.put(value, [address, key]));
