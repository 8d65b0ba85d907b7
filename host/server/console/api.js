// The controller's API. /v1/openapi.json has these types in full.

/**
 * @typedef {null | boolean | number | Exact | string | TermList | {[key: string]: Term}} Term
 * @typedef {Term[]} TermList
 * @typedef {number | Exact} Time
 * @typedef {{outcome: string, law?: string, reason?: string}} Outcome
 * @typedef {{law: string, quantity: string, minted: string, burnt: string, lost: string}} Flow
 * @typedef {Outcome & {operations: string[], flows?: Flow[]}} Decision
 * @typedef {{agent: string, kind: string, peer: ?string, term: Term, cause?: string}} Happening
 * @typedef {{seq: number, at: Time, law: string, law_id: string, event: Happening, ruling: Decision,
 *   overruled: Outcome[]}} Entry
 * @typedef {{name: string, id: string, signers: string[]}} Level
 * @typedef {{id: string, name: string, chain: Level[], retired: boolean, successor: ?string}} Law
 * @typedef {Record<string, string | number | null>} Query
 */

/** A number as it was written, since a double would round it or lose its `.0`. */
export class Exact {
  /** @param {string} source */
  constructor(source) {
    this.source = source;
  }

  toString() {
    return this.source;
  }
}

/** An answer other than a success. The status is 0 if there was none. */
export class Problem extends Error {
  /** @param {number} status @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }

  /** Whether the same may well work the next time. */
  get isPassing() {
    return this.status === 0 || this.status === 429 || this.status >= 500;
  }
}

const TOKEN = "lgi-operator-token";

/** The token is kept for this tab alone, and only ever sent in a header. */
export const token = {
  get: () => sessionStorage.getItem(TOKEN),
  /** @param {string} secret */
  set: (secret) => sessionStorage.setItem(TOKEN, secret),
  forget: () => sessionStorage.removeItem(TOKEN),
};

/** Whether this browser tells `parse` how a number was written. */
export const readsExactly = parse("9007199254740993") instanceof Exact;

/**
 * @param {string} path Below /v1. Its names must be escaped.
 * @param {Query} query An empty value is left out.
 * @param {AbortSignal} [signal]
 * @returns {Promise<any>}
 */
export async function get(path, query, signal, secret = token.get()) {
  const request = { headers: { authorization: `Bearer ${secret}` }, signal };
  let response, text;
  try {
    response = await fetch(`v1/${path}${search(query)}`, { ...request, cache: "no-store" });
    text = await response.text();
  } catch {
    signal?.throwIfAborted();
    throw new Problem(0, "the controller does not answer");
  }
  if (response.ok) return parse(text);
  // A proxy's error is not the controller's JSON.
  const isOurs = response.headers.get("content-type") === "application/json";
  throw new Problem(response.status, isOurs ? parse(text).message : `status ${response.status}`);
}

/** @param {Query} query */
export function search(query) {
  const given = Object.entries(query).filter(([, value]) => value !== null && value !== "");
  return given.length
    ? `?${new URLSearchParams(given.map(([key, value]) => [key, `${value}`]))}`
    : "";
}

/** @param {string} json */
function parse(json) {
  /** @type {(key: string, value: unknown, context?: {source?: string}) => unknown} */
  const revive = (_, value, context) => {
    const source = typeof value === "number" && context?.source;
    return source && source !== `${value}` ? new Exact(source) : value;
  };
  return JSON.parse(json, revive);
}
