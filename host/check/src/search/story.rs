//! Writes a path down as a scenario.

use std::collections::BTreeSet;

use lgi_abi::Value;

use super::explorer::Explorer;
use super::plan::Plan;
use super::shrink::length;
use super::symptom::Symptom;
use super::{FindingKind, terms};
use crate::run::is_everyday;
use crate::scenario::{Action, Law, Step, Upgrade};

/// It has the lines that `lgi test` needs to get to the end, and only the laws that it uses.
pub(super) fn scenario(
    explorer: &mut Explorer<'_>,
    plan: &Plan,
    symptom: &Symptom,
    path: &[Step],
) -> String {
    let (mut laws, mut known, mut lines) = (BTreeSet::new(), BTreeSet::new(), Vec::new());
    explorer.stage.go_back(&explorer.origin);
    for (at, step) in path.iter().enumerate() {
        if at == path.len() - length(path) {
            lines.push(String::new());
        }
        match step {
            Step::Act(agent, Action::Adopt { law, .. }) => {
                laws.insert(law.as_str());
                known.insert(agent);
            }
            Step::Act(agent, _) if known.insert(agent) => {
                lines.push(format!("expect {agent} exists"))
            }
            Step::Upgrade(Upgrade { old, new, .. }) => {
                laws.extend(new.as_deref().into_iter().chain([old.as_str()]))
            }
            Step::Propose(_, operations) => operations.iter().for_each(|operation| {
                terms::each_leaf(terms::as_term(operation), &mut |leaf| {
                    laws.extend(if let Value::Text(law) = leaf { Some(law) } else { None });
                });
            }),
            _ => {}
        }
        lines.push(step.to_string());
        drop(explorer.stage.play(step));
        let is_cause = symptom.kind != FindingKind::Invariant && at + 1 == path.len();
        if !is_cause && !is_everyday(&explorer.stage, step) {
            lines.push("expect refused".to_owned());
        }
    }
    lines.push(
        if symptom.kind == FindingKind::Invariant {
            "expect invariants hold"
        } else {
            "expect no faults"
        }
        .to_owned(),
    );

    let chains = &explorer.stage.laws;
    let has_judge = |name: &str| {
        chains.get(name).is_some_and(|it| it.modules().any(|it| it.name() == symptom.law))
    };
    let lacks_judge = !laws.iter().any(|name| has_judge(name));
    let is_needed =
        |law: &Law| laws.contains(law.name.as_str()) || (lacks_judge && has_judge(&law.name));
    let mut preamble: Vec<_> = match path.last() {
        // A law needs no agent to hold up its superior's upgrade.
        Some(Step::Upgrade(Upgrade { new: None, .. })) => {
            plan.staged_laws().iter().map(ToString::to_string).collect()
        }
        _ => plan.preamble(is_needed).iter().map(ToString::to_string).collect(),
    };
    if !plan.controllers.is_empty() {
        preamble.insert(0, format!("controllers {}", plan.controllers.join(", ")));
    }
    format!("# {}\n{}\n{}\n", symptom.message, preamble.join("\n"), lines.join("\n"))
}
