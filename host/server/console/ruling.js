// One entry of the journal, which opens into how it came about.

import {
  agentLink,
  badge,
  chips,
  code,
  count,
  facts,
  fill,
  h,
  lawLink,
  note,
  quiet,
  term,
  time,
} from "./dom.js";
import { notation } from "./notation.js";

/** @import { Entry, Flow, Happening, Outcome } from "./api.js" */
/** @import { Child } from "./dom.js" */
/** @import { Visit } from "./live.js" */
/** @typedef {{level: number, law: string, deed: string, detail: string}} Step */

/** How much of a term its line shows. */
const GLIMPSE = 160;

const VERBS = new Map([
  ["misses", "finds no"],
  ["blocked", "is blocked"],
]);
const FAILURES = ["refuses", "blocked", "faults"];

/** @param {Visit} visit @param {Entry} entry */
export function row(visit, entry) {
  const { seq, at, law, event, ruling } = entry;
  const line = h(
    "summary",
    { className: "entry-line" },
    quiet(seq),
    time(at),
    h("b", {}, event.agent),
    h(
      "span",
      {},
      ruling.flows?.some((it) => it.lost !== "0") && [badge("lost", "bad"), " "],
      event.kind,
      event.peer && [quiet(` ${direction(event)} `), event.peer],
    ),
    code(event.term === null ? "" : notation(event.term).slice(0, GLIMPSE)),
    h("span", {}, law),
    h("span", {}, verdict(ruling)),
  );
  const whole = h("details", {}, line);
  whole.addEventListener("toggle", () => whole.append(inside(visit, entry)), { once: true });
  return whole;
}

/** @param {Outcome} outcome */
export function judgement(outcome) {
  return [
    verdict(outcome),
    outcome.law && [
      quiet(outcome.outcome === "refused" ? " by " : " in "),
      `${outcome.law}: ${outcome.reason}`,
    ],
  ];
}

/** @param {Outcome} outcome */
function verdict({ outcome }) {
  return badge(outcome, outcome === "accepted" ? "good" : outcome === "refused" ? "warn" : "bad");
}

/** @param {Happening} event */
function direction({ kind }) {
  return kind === "arrived" || kind === "created" ? "from" : "to";
}

/** @param {Visit} visit @param {Entry} entry */
function inside(visit, { seq, at, law, law_id, event, ruling, overruled }) {
  const steps = h("div", { className: "explanation" }, note("Working it out…"));
  visit.run(steps, async () => {
    const explanation = await visit.get(`journal/${seq}`);
    const none = explanation.concealed
      ? "Its steps cannot be shown, since it may have held a password and was not recorded whole."
      : "The journal has no steps for this kind of entry.";
    fill(steps, explanation.steps.length ? tree(explanation.steps) : note(none));
  });
  const about = facts([
    ["Agent", [agentLink(event.agent), quiet(" under "), lawLink(law, law_id)]],
    ["Time", time(at)],
    ["Term", event.term !== null && term(event.term)],
    ["Cause", event.cause],
    ["Outcome", judgement(ruling)],
    ["Set aside", overruled.length > 0 && overruled.map((it) => h("div", {}, judgement(it)))],
    ["Operations", ruling.operations.length > 0 && chips(ruling.operations.map(code))],
    ["Quantities", ruling.flows?.map((it) => h("div", {}, flow(it)))],
  ]);
  return h("div", { className: "inside" }, steps, about);
}

/** @param {Flow} flow */
function flow({ law, quantity, minted, burnt, lost }) {
  const parts = Object.entries({ minted, burnt, lost }).filter(([, amount]) => amount !== "0");
  const amounts = parts.map(([how, amount]) => `${count(BigInt(amount))} ${how}`);
  return [quiet(`${law}'s ${quantity}: `), amounts.join(", ")];
}

/** Each step is a branch of the nearest one before it whose depth is less. @param {Step[]} steps */
function tree(steps) {
  const root = h("ul", { className: "steps" });
  const open = [{ depth: -1, list: root }];
  /** The level whose `rewrite` the steps are part of. @type {?number} */
  let rewriter = null;
  for (const step of steps) {
    const { level, deed } = step;
    const own = new Map([
      ["asked", level],
      ["asked-firmly", level],
      ["insists", 0],
      ["rewrites", level + 1],
    ]).get(deed);
    if (own !== undefined) rewriter = deed === "rewrites" ? level : null;
    const depth = own ?? level + (rewriter === level ? 2 : 1);
    while (open[open.length - 1].depth >= depth) open.pop();
    const list = h("ul");
    open[open.length - 1].list.append(h("li", {}, h("div", {}, words(step)), list));
    open.push({ depth, list });
  }
  return root;
}

/** @param {Step} step @returns {Child} */
function words({ law, deed, detail }) {
  const who = h("b", {}, law);
  const about = detail && [" about ", code(detail)];
  if (deed === "asked") return [who, " is asked", about];
  if (deed === "asked-firmly") return [who, " is asked", about, ", and cannot veto"];
  if (deed === "insists") return [who, " insists, so the levels below it are left out"];
  if (deed === "rewrites") return [who, " rewrites"];
  const verb = VERBS.get(deed) ?? deed;
  if (FAILURES.includes(deed)) return h("span", { className: "failure" }, `${verb}: ${detail}`);
  return [quiet(verb), " ", code(detail)];
}
