// Builds elements. A string only ever becomes a text node, so nobody's text can become markup.

import { search } from "./api.js";
import { notation, visible } from "./notation.js";

/** @import { Query, Term, Time } from "./api.js" */
/**
 * @typedef {Node | string | number | false | null | undefined | Children} Child
 * @typedef {Child[]} Children
 */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, unknown>} properties
 * @param {Children} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function h(tag, properties = {}, ...children) {
  return fill(Object.assign(document.createElement(tag), properties), children);
}

/**
 * Replaces an element's children. A link that had the focus has it again.
 * @template {Element} E
 * @param {E} element
 * @param {Children} children
 */
export function fill(element, ...children) {
  const focused = element.contains(document.activeElement) && document.activeElement;
  element.replaceChildren(...nodes(children));
  if (focused instanceof HTMLAnchorElement) {
    [...element.querySelectorAll("a")]
      .find((it) => it.href === focused.href)
      ?.focus({ preventScroll: true });
  }
  return element;
}

/** @param {Child} child @returns {(Node | string)[]} */
function nodes(child) {
  if (Array.isArray(child)) return child.flatMap(nodes);
  if (child instanceof Node) return [child];
  return child === false || child === null || child === undefined ? [] : [visible(`${child}`)];
}

/** @param {string} view @param {Query} query */
export const address = (view, query = {}) => `#/${view}${search(query)}`;

/** @param {string} view @param {Query} query @param {Children} children */
export const link = (view, query, ...children) => h("a", { href: address(view, query) }, children);

/** @param {string} name */
export const agentLink = (name) => link("agent", { name }, name);

/** @param {string} name @param {string} id */
export const lawLink = (name, id) => link("laws", { id }, name);

/** @param {Children} children */
export const quiet = (...children) => h("span", { className: "quiet" }, children);

/** @param {string} text */
export const code = (text) => h("code", {}, text);

/** @param {Term} value */
export const term = (value) => code(notation(value));

/** @param {Child[]} items */
export const chips = (items) =>
  h(
    "ul",
    { className: "chips" },
    items.map((it) => h("li", {}, it)),
  );

/** @param {string} word @param {"good" | "bad" | "warn" | ""} tone */
export const badge = (word, tone = "") => h("span", { className: `badge ${tone}` }, word);

/** The start of a key or an id. @param {string} hex */
export const short = (hex) => h("code", { className: "hex", title: hex }, hex.slice(0, 12));

/** @param {number | bigint} number */
export const count = (number) => number.toLocaleString("en");

/** In the browser's time zone, with the date unless that is today. @param {Time} milliseconds */
export function time(milliseconds) {
  const date = new Date(Number(milliseconds));
  if (Number.isNaN(date.getTime())) return h("time", {}, "the end of time");
  const isToday = date.toDateString() === new Date().toDateString();
  // Swedish writes them as ISO 8601 does.
  const text = isToday ? date.toLocaleTimeString("sv") : date.toLocaleString("sv");
  const exact = date.toISOString();
  return h("time", { className: isToday ? "" : "dated", dateTime: exact, title: exact }, text);
}

/** @param {string} title @param {Children} children */
export const panel = (title, ...children) =>
  h("section", { className: "panel" }, h("h2", {}, title), children);

/** @param {Children} children */
export const note = (...children) => h("p", { className: "note" }, children);

/** @param {Error} error */
export const failure = ({ message }) =>
  h("p", { className: "note failure", role: "alert" }, message);

/**
 * @param {string[]} headings One that starts with `#` is over numbers.
 * @param {Child[][]} rows
 * @param {Child} otherwise What to say if there are none.
 */
export function table(headings, rows, otherwise) {
  if (!rows.length) return note(otherwise);
  const style = headings.map((it) => ({ className: it.startsWith("#") ? "number" : "" }));
  const head = headings.map((it, column) => h("th", style[column], it.replace("#", "")));
  const body = rows.map((row) =>
    h(
      "tr",
      {},
      row.map((it, column) => h("td", style[column], it)),
    ),
  );
  const whole = h("table", {}, h("thead", {}, h("tr", {}, head)), h("tbody", {}, body));
  return h("div", { className: "scroll" }, whole);
}

/** Names and values. One without a value is left out. @param {[string, Child][]} pairs */
export function facts(pairs) {
  const given = pairs.filter(([, value]) => value || value === 0);
  return h(
    "dl",
    {},
    given.map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]),
  );
}
