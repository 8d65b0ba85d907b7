// The tree of laws. Chains that share levels share a branch.

import { badge, chips, code, facts, h, lawLink, link, note, quiet, short, term } from "./dom.js";
import { notation } from "./notation.js";

/** @import { Law, Level, Term } from "./api.js" */
/** @import { Visit } from "./live.js" */
/**
 * @typedef {{module: string, version: number, closed: boolean, conserves: string[],
 *   protects: string[], private: string[], initial: Term[],
 *   grants: string[], settings: Record<string, Term>, messages: string[], invariants: string[]}} Preamble
 * @typedef {Level & {law?: Law, below: Map<string, Branch>}} Branch
 */

/** By the level's id, which covers it. @type {Map<string, Preamble>} */
const preambles = new Map();

/** @param {Visit} visit */
export function laws(visit) {
  const wanted = visit.query.get("id");
  const tree = visit.watch(
    () => load(visit),
    (laws) => {
      if (!laws.length)
        return h(
          "div",
          { className: "panel" },
          note("No law is loaded. ", code("lgi law load"), " loads one."),
        );
      requestAnimationFrame(() =>
        tree.querySelector(".wanted")?.scrollIntoView({ block: "nearest" }),
      );
      return branches(grow(laws), wanted);
    },
  );
  return [
    h(
      "div",
      { className: "title" },
      h("h1", {}, "Laws"),
      quiet("Each refines the one that it hangs from."),
    ),
    tree,
  ];
}

/** @param {Visit} visit */
async function load(visit) {
  /** @type {Law[]} */
  const laws = await visit.get("laws");
  for (const { id, chain } of laws.toSorted((a, b) => b.chain.length - a.chain.length)) {
    if (preambles.has(id)) continue;
    const detail = await visit.get(`laws/${id}`);
    chain.forEach((level, index) => preambles.set(level.id, detail.preambles[index]));
  }
  return laws;
}

/** @param {Law[]} laws */
function grow(laws) {
  /** @type {Map<string, Branch>} */
  const roots = new Map();
  for (const law of laws) {
    let below = roots;
    for (const level of law.chain) {
      /** @type {Branch} */
      const branch = below.get(level.id) ?? { ...level, below: new Map() };
      branch.signers = [...new Set([...branch.signers, ...level.signers])];
      if (level.id === law.id) branch.law = law;
      below.set(level.id, branch);
      below = branch.below;
    }
  }
  return roots;
}

/** @param {Map<string, Branch>} level @param {?string} wanted @returns {HTMLElement | false} */
function branches(level, wanted) {
  const items = [...level.values()].map((it) =>
    h("li", {}, card(it, it.id === wanted), branches(it.below, wanted)),
  );
  return level.size > 0 && h("ul", { className: "laws" }, items);
}

/** @param {Branch} branch @param {boolean} isWanted */
function card({ name, id, signers, law }, isWanted) {
  const preamble = /** @type {Preamble} */ (preambles.get(id));
  /** @param {string[]} texts */
  const list = (texts) => texts.length > 0 && chips(texts.map(code));
  const settings = Object.entries(preamble.settings).map(([name, value]) => {
    return `${name} = ${typeof value === "string" ? value : notation(value)}`;
  });
  const more = facts([
    ["Id", code(id)],
    ["Module", code(preamble.module)],
    ["Version", preamble.version],
    ["Signers", list(signers)],
    ["Settings", list(settings)],
    ["Messages", list(preamble.messages)],
    ["Initial", preamble.initial.length > 0 && chips(preamble.initial.map(term))],
    ["Private", list(preamble.private)],
    ["Invariants", list(preamble.invariants)],
  ]);
  return h(
    "article",
    { className: `panel law ${isWanted ? "wanted" : ""}` },
    h(
      "div",
      { className: "title" },
      h("h2", {}, name),
      short(id),
      !law && badge("only as a superior"),
      law?.retired && badge(law.successor ? "replaced" : "retired", "warn"),
      law?.successor && lawLink("its successor", law.successor),
      signers.length
        ? quiet(
            "signed by ",
            signers.map((key) => [short(key), " "]),
          )
        : quiet("unsigned"),
      law && h("span", { className: "end" }, link("journal", { law: id }, "Rulings")),
    ),
    facts([
      ["Closed", preamble.closed && "No law may refine it."],
      ["Conserves", list(preamble.conserves)],
      ["Protects", list(preamble.protects) || quiet("nothing")],
      ["Grants", list(preamble.grants)],
    ]),
    h("details", { open: isWanted }, h("summary", {}, "All that it declares"), more),
  );
}
