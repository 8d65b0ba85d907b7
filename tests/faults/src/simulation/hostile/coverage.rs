//! What the hostile levels were seen to try, and what a sample of seeds must have met.

use lgi_controller::{Note, Report};
use lgi_protocol::api::Outcome;

use super::amendment::TENANT;
use crate::simulation::Log;

/// A part of the reason for a failure, and what that shows to have been stopped.
const STOPPED: [(&str, &str); 9] = [
    ("would make", "stopped: making money"),
    ("would lose", "stopped: losing money"),
    ("which only", "stopped: minting or burning a superior's money"),
    ("protects", "stopped: changing a protected term"),
    ("does not grant", "stopped: using a power"),
    ("fuel", "stopped: burning fuel"),
    ("more obligations than it had", "stopped: imposing in a migration"),
    ("changes a superior's", "stopped: changing terms in a migration"),
    ("is full", "stopped: passing a full outbox or mailbox"),
];

/// A full flood is too rare to be among them, and so is a migration that changes a superior's
/// unprotected terms unasked. A long run counts both.
pub(in crate::simulation) const EXPECTED: [&str; 40] = [
    "money minted",
    "money burnt",
    "money lost",
    "money sent across a link",
    "money kept in exceptions",
    "saved states at the end",
    "roots that are the released budget",
    "banks below a root",
    "successors with a factor",
    "chains of the greatest depth",
    "laws with all the signatures that they may have",
    "manifests with initial money",
    "manifests that conserve a superior's terms",
    "manifests with a superior's terms private",
    "manifests with a password in a superior's message",
    "manifests with a superior's setting",
    "refinements refused",
    "upgrades of refinements",
    "upgrades that add a level",
    "upgrades that close a refined law",
    "hostile failures on adopted",
    "hostile failures on created",
    "hostile failures on certified",
    "hostile failures on sent",
    "hostile failures on arrived",
    "hostile failures on exception",
    "hostile failures on obligation-due",
    "hostile failures on disconnected",
    "hostile failures on reconnected",
    "hostile failures on upgraded",
    "stopped: making money",
    "stopped: losing money",
    "stopped: minting or burning a superior's money",
    "stopped: changing a protected term",
    "stopped: using a power",
    "stopped: burning fuel",
    "stopped: imposing in a migration",
    "crashes",
    "failed commits",
    "rulings replayed",
];

/// Counts a report, if it is of a hostile level's failure.
pub(super) fn count_failure(report: &Report, log: &mut Log) {
    let (Note::Failed(outcome) | Note::Overruled(outcome) | Note::Unmoved(outcome)) = &report.note
    else {
        return;
    };
    match outcome {
        Outcome::Refused(why) | Outcome::Blocked(why) | Outcome::Fault(why)
            if why.law.starts_with(TENANT) =>
        {
            log.note(format!("hostile failures on {}", report.event), report);
            let stopped = STOPPED.iter().filter(|(part, _)| why.reason.contains(part));
            stopped.for_each(|&(_, what)| log.count(what, 1));
        }
        _ => log.note("other failures", report),
    }
}
