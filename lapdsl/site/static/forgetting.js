// Start again, which asks first and can be undone for a minute.

import { announce, choose, find, make } from "./page.js";
import { forget } from "./store.js";

const UNDO_MS = 60_000; // after which the next person at a shared computer cannot bring the work back

/** Withdraw the offer to undo, since that would replace newer work. */
export const withdrawUndo = () => document.getElementById("undo")?.remove();

/**
 * @param {boolean} everywhere whether on all of the site's pages
 * @param {() => void} undone called once the work is back
 */
export async function startAgain(everywhere, undone = () => {}) {
  const undo = await forget(everywhere);
  const onclick = () => {
    withdrawUndo();
    undo().then(undone);
  };
  const offer = make("p", { id: "undo" }, "Your work is forgotten.", make("button", { onclick }, "Undo"));
  withdrawUndo();
  document.body.append(offer);
  setTimeout(() => offer.remove(), UNDO_MS);
  announce("Your work is forgotten.");
}

/** @param {() => void} [undone] */
export function offerStartingAgain(undone) {
  find("#clear", HTMLButtonElement).onclick = async () => {
    if (document.querySelector("dialog")) return;
    const details =
      "This forgets your name, your files and all that you have typed. On a shared computer, forget all your work, " +
      "which takes in every page of this site.";
    const choice = await choose("Start again?", details, ["Forget all my work", "Forget this page only"]);
    if (choice) await startAgain(choice === "Forget all my work", undone);
  };
}
