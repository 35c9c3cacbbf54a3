// A result that is computed again is compared with the one that the reader has seen, and marked if it differs.

import { make, parsed } from "./page.js";

/**
 * The text and the drawings of the parts of an output.
 * @param {string} html
 * @param {string} parts a selector
 */
function contentOf(html, parts) {
  const whole = parsed(`<div>${html}</div>`);
  const texts = [...whole.querySelectorAll(parts)].map((part) => part.textContent?.trim().split(/\s+/));
  return JSON.stringify([texts, [...whole.querySelectorAll("figure")].map((figure) => figure.innerHTML)]);
}

/**
 * What to store of an output that has been computed again: the new one, and the first if that differs.
 * @param {{html?: string, was?: string}} before
 * @param {string} html
 */
export function renewed({ html: last, was = last }, html) {
  return { html, was: was !== undefined && contentOf(was, "div") !== contentOf(html, "div") ? was : undefined };
}

/**
 * An output under its mark, if it has changed.
 * @param {{html?: string, was?: string}} output
 * @param {string} cause
 */
export function marked({ html = "", was }, cause) {
  if (was === undefined) return html;
  const sameTables = was.includes("<table") && contentOf(was, "td") === contentOf(html, "td");
  const what = sameTables ? "The tables are as they were, but not the text" : "This is not the result that you first got";
  const words = make("p", {}, make("strong", {}, "Changed."), ` ${what}, since ${cause}.`);
  const earlier = make("details", { innerHTML: was });
  earlier.prepend(make("summary", {}, "As it was"));
  return make("div", { className: "message warning changed" }, words, earlier).outerHTML + html;
}
