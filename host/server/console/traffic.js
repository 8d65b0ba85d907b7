// What waits, and for whom: links, endpoints, backlogs and stuck events.

import {
  agentLink,
  badge,
  code,
  count,
  h,
  lawLink,
  note,
  panel,
  quiet,
  short,
  table,
  term,
  time,
} from "./dom.js";
import { judgement } from "./ruling.js";

/** @import { Outcome, Term, Time } from "./api.js" */
/** @import { Visit } from "./live.js" */
/**
 * @typedef {{waiting: number, unsettled: number}} Queue
 * @typedef {"held" | "in_flight" | "minted" | "burnt" | "lost" | "received" | "sent"} Figure
 * @typedef {Record<Figure, string> & {law: string, law_id: string, name: string, factor: number}} Quantity
 * @typedef {{laws: number, agents: number, stuck: number, quantities: Quantity[], backlogs: (Queue & {to: string, kind: string})[]}} Summary
 * @typedef {Queue & {name: string, key: string, address: ?string, status: string, trouble: ?string}} Peer
 * @typedef {{name: string, url: string, waiting: number, unsettled: ?{from: string, message: Term}}} Endpoint
 * @typedef {{agent: string, event: string, term: Term, fault: Outcome, retry_at: Time}} Stuck
 */

/** Where the controller stops counting. */
const COUNTED = 1000;
const SHOWN = 50;

/** @param {Visit} visit */
export function traffic(visit) {
  /** @returns {Promise<[Summary, Peer[], Endpoint[], Stuck[]]>} */
  const load = () =>
    Promise.all([
      visit.get("summary"),
      visit.get("peers"),
      visit.get("endpoints"),
      visit.get("stuck"),
    ]);
  const whole = visit.watch(load, ([summary, peers, endpoints, stuck]) => [
    figures(summary, peers),
    quantities(summary),
    panel(
      "Links",
      table(
        ["Peer", "Status", "Address", "Key", "#Waiting", "#Unsettled"],
        peers.map(peer),
        "No peer is listed.",
      ),
    ),
    panel(
      "Endpoints",
      table(
        ["Endpoint", "URL", "Not yet answered", "#Waiting"],
        endpoints.map(endpoint),
        "No endpoint is listed.",
      ),
    ),
    backlogs(summary),
    stuckEvents(stuck),
  ]);
  return [h("div", { className: "title" }, h("h1", {}, "Traffic")), whole];
}

/** @param {Summary} summary @param {Peer[]} peers */
function figures({ laws, agents, stuck, backlogs }, peers) {
  const waiting = backlogs.reduce((sum, it) => sum + it.waiting, 0);
  const up = peers.filter((it) => it.status === "up").length;
  /** @param {string} name @param {string} value */
  const figure = (name, value, isBad = false) => {
    return h(
      "div",
      { className: "panel" },
      h("b", { className: isBad ? "failure" : "" }, value),
      quiet(name),
    );
  };
  return h(
    "div",
    { className: "figures" },
    figure("Agents", count(agents)),
    figure("Laws", count(laws)),
    figure("Links up", `${up} of ${peers.length}`, up < peers.length),
    figure("Messages waiting", count(waiting) + (backlogs.length < COUNTED ? "" : "+")),
    figure("Stuck events", count(stuck) + (stuck < COUNTED ? "" : "+"), stuck > 0),
  );
}

/** @param {Summary} summary */
function quantities({ quantities }) {
  const rows = quantities.map((it) => [
    [it.name, it.factor > 1 && quiet(` in units of 1/${it.factor}`)],
    lawLink(it.law, it.law_id),
    ...[it.held, it.in_flight, it.minted, it.burnt, it.lost, it.received, it.sent].map((amount) =>
      count(BigInt(amount)),
    ),
  ]);
  const figures = ["#Held", "#In flight", "#Minted", "#Burnt", "#Lost", "#From peers", "#To peers"];
  return panel("Quantities", table(["Name", "Law", ...figures], rows, "No law conserves anything."));
}

/** @param {Peer} peer */
function peer({ name, status, trouble, address, key, waiting, unsettled }) {
  const state = [
    badge(status, status === "up" ? "good" : status === "halted" ? "bad" : "warn"),
    " ",
    quiet(trouble),
  ];
  return [
    name,
    state,
    address ? code(address) : quiet("it dials us"),
    short(key),
    count(waiting),
    count(unsettled),
  ];
}

/** A URL's user and query may be secrets, and a screen is seen by more than its owner. @param {Endpoint} endpoint */
function endpoint({ name, url, unsettled, waiting }) {
  const shown = url.replace(/\/\/[^/]*@/, "//…@").replace(/\?.*/, "?…");
  return [
    name,
    code(shown),
    unsettled && [term(unsettled.message), quiet(" from "), unsettled.from],
    count(waiting),
  ];
}

/** @param {Summary} summary */
function backlogs({ backlogs }) {
  const rows = backlogs.slice(0, SHOWN).map(({ to, kind, waiting, unsettled }) => {
    return [kind === "agent" ? agentLink(to) : to, quiet(kind), count(waiting), count(unsettled)];
  });
  const more =
    backlogs.length > SHOWN &&
    note(`These are the longest of ${count(backlogs.length)} that were looked at.`);
  return panel(
    "Backlogs",
    table(["To", "Kind", "#Waiting", "#Unsettled"], rows, "No message waits."),
    more,
  );
}

/** @param {Stuck[]} stuck */
function stuckEvents(stuck) {
  const rows = stuck
    .slice(0, SHOWN)
    .map((it) => [
      agentLink(it.agent),
      it.event,
      term(it.term),
      judgement(it.fault),
      time(it.retry_at),
    ]);
  const more = stuck.length > SHOWN && note(`These are the next ${SHOWN} to be tried.`);
  return panel(
    "Stuck events",
    table(["Agent", "Event", "Term", "Last fault", "Next try"], rows, "No law keeps faulting."),
    more,
  );
}
