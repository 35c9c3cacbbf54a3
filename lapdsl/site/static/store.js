// What the browser keeps of a reader's work. All of a site's tabs share it.
//
// A row's key is [page, name, ...]. A tab never writes back what it once read: it makes each change to the row as that
// is now, so that it can neither undo another tab's work nor bring back what another has forgotten.

import { showUnkept } from "./page.js";

/** @typedef {[key: string[], value: any]} Row */
/** @typedef {"changed" | "forgotten"} News */

/**
 * A page's path without what changes while the page stays the same. Moodle counts a resource's revisions in it.
 * @param {string} path
 */
const lasting = (path) => path.replace(/\/index\.html$/, "/").replace(/\/content\/\d+\//, "/content/");

/** @param {string} path */
const folderOf = (path) => path.replace(/[^/]*$/, "");

const SHARED = ["log", "edits"]; // the rows that other tabs show
const page = lasting(location.pathname);
const channel = new BroadcastChannel(`lapdsl ${folderOf(page)}`);

/** @type {Promise<IDBDatabase>} */
const database = new Promise((resolve, reject) => {
  const opening = indexedDB.open("lapdsl");
  opening.onupgradeneeded = () => opening.result.createObjectStore("pages");
  opening.onsuccess = () => resolve(opening.result);
  opening.onerror = () => reject(opening.error);
});

/** @type {Map<string, ((value: any) => any)[]>} by row, the changes that the browser has not yet taken */
const unsaved = new Map();
/** @type {Promise<unknown>} */
let queue = Promise.resolve();

/**
 * Do some work in one transaction, after all that was asked for before it.
 * @param {(store: IDBObjectStore) => Promise<unknown>} work
 * @param {(kept: boolean) => void} after
 */
function transact(work, after = () => {}) {
  return (queue = queue.then(async () => {
    try {
      const transaction = (await database).transaction("pages", "readwrite");
      await new Promise((resolve, reject) => {
        transaction.oncomplete = resolve;
        transaction.onabort = () => reject(transaction.error);
        work(transaction.objectStore("pages")).catch((error) => {
          reject(error);
          transaction.abort();
        });
      });
    } catch (error) {
      const full = error instanceof Error && error.name === "QuotaExceededError";
      const cause = full ? "has no room to keep" : "does not let the page keep";
      showUnkept(`This browser ${cause} your work, so a reload will lose it. Save what you need first.`);
      return after(false);
    }
    after(true);
    if (!unsaved.size) showUnkept("");
  }));
}

/**
 * @param {IDBRequest} request
 * @returns {Promise<any>}
 */
const answer = (request) => new Promise((resolve) => (request.onsuccess = () => resolve(request.result)));

/**
 * A row of this page, after a change to it if one is given. A change that the browser refuses still holds in this tab,
 * and is offered again with the next; so it must not alter its argument.
 * @param {string} name
 * @param {(value: any) => any} [change]
 * @returns {Promise<any>}
 */
export async function stored(name, change) {
  /** @type {any} */
  let value;
  const changed = () => (unsaved.get(name) ?? []).reduce((sofar, next) => next(sofar), value);
  let result;
  queue = queue.then(() => change && unsaved.set(name, [...(unsaved.get(name) ?? []), change]));
  await transact(
    async (store) => {
      value = await answer(store.get([page, name]));
      if (unsaved.has(name)) store.put(changed(), [page, name]);
    },
    (kept) => {
      result = changed();
      if (kept && unsaved.delete(name) && SHARED.includes(name)) channel.postMessage({ page, news: "changed" });
    },
  );
  return result;
}

/**
 * The rows of some of this site's pages.
 * @param {IDBObjectStore} store
 * @param {(page: string, name: string) => boolean} wanted
 * @returns {Promise<Row[]>}
 */
async function rowsOf(store, wanted) {
  /** @type {string[][]} */
  const keys = await answer(store.getAllKeys());
  const ours = keys.filter(([path, name]) => folderOf(lasting(path)) === folderOf(page) && wanted(lasting(path), name));
  return Promise.all(ours.map(async (key) => [key, await answer(store.get(key))]));
}

/**
 * Turn a row that an earlier release stored into rows of today's. Of several revisions of a page, the last counts.
 * @param {string} old the row's name
 * @param {(value: any) => Record<string, any>} convert gives the new rows, by name
 */
export async function migrate(old, convert) {
  /** @type {Record<string, any>} */
  let rows = {};
  await transact(
    async (store) => {
      const found = await rowsOf(store, (path, name) => path === page && name === old);
      const last = found.sort(([a], [b]) => a[0].localeCompare(b[0], "en", { numeric: true })).pop();
      const converted = last ? convert(last[1]) : {};
      const taken = await Promise.all(Object.keys(converted).map((name) => answer(store.count([page, name]))));
      if (!last || taken.some(Boolean)) return;
      rows = converted;
      for (const [name, value] of Object.entries(rows)) store.put(value, [page, name]);
      store.delete(last[0]);
    },
    (kept) => kept || Object.entries(rows).forEach(([name, value]) => unsaved.set(name, [() => value])),
  );
}

/** @type {(news: News) => void} */
let listener = () => {};

/** @param {typeof listener} listen told when another tab has changed this page's work, or any tab has forgotten it */
export function onNews(listen) {
  listener = listen;
}

/** @param {MessageEvent<{page: string, news: News}>} event with no page if the news is of all */
channel.onmessage = ({ data }) => {
  if (data.page && data.page !== page) return;
  if (data.news === "forgotten") unsaved.clear();
  listener(data.news);
};

/**
 * Forget the work on this page, or on all of the site's.
 * @param {boolean} everywhere
 * @returns {Promise<() => Promise<void>>} a way to undo that
 */
export async function forget(everywhere) {
  /** @type {Row[]} */
  let rows = [];
  /** @type {typeof unsaved} */
  let changes = new Map();
  /** @param {News} news */
  const tell = (news) => {
    channel.postMessage({ page: everywhere ? "" : page, news });
    listener(news);
  };
  await transact(
    async (store) => {
      rows = await rowsOf(store, (path) => everywhere || path === page);
      for (const [key] of rows) store.delete(key);
    },
    () => {
      changes = new Map(unsaved);
      unsaved.clear();
    },
  );
  tell("forgotten");
  return async () => {
    await transact(
      async (store) => rows.forEach(([key, value]) => store.put(value, key)),
      () => changes.forEach((waiting, name) => unsaved.set(name, waiting)),
    );
    tell("changed");
  };
}
