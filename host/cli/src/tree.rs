//! Draws trees, such as that of a ruling.

use lgi_protocol::api::{Deed, Explanation, TraceStep};
use lgi_protocol::text::printable;

/// The event, a branch for each level that was asked or rewrote, and the result with what it minted,
/// burnt or lost.
pub(crate) fn draw(Explanation { event, steps, ruling, .. }: &Explanation) -> String {
    let flows = ruling.flows.iter().map(|flow| (1, flow.to_string()));
    let rows = rows(steps).into_iter().chain([(0, ruling.outcome.to_string())]).chain(flows);
    branches(event.to_string(), rows.collect())
}

/// A root, and below it each row as a branch of the nearest above whose depth is less.
pub(crate) fn branches(root: String, rows: Vec<(usize, String)>) -> String {
    // For each depth, whether a row below is still to come there. So they are drawn from the last.
    let (mut open, mut lines) = (Vec::<bool>::new(), Vec::new());
    for (depth, text) in rows.into_iter().rev() {
        open.resize(depth + 1, false);
        let branch = if open.pop() == Some(true) { "├─" } else { "└─" };
        let stems: String = open.iter().map(|&open| if open { "│  " } else { "   " }).collect();
        lines.push(format!("{stems}{branch} {text}"));
        open.push(true);
    }
    lines.push(root);
    lines.reverse();
    lines.join("\n")
}

/// Each step's depth and words.
fn rows(steps: &[TraceStep]) -> Vec<(usize, String)> {
    // The level whose `rewrite` the steps are part of.
    let mut rewriter = None;
    let row = |TraceStep { level, law, deed, detail }: &TraceStep| {
        let (depth, law, detail) =
            (usize::from(*level), printable(law), printable(detail).to_string());
        let about = if detail.is_empty() { String::new() } else { format!(" about {detail}") };
        let (depth, words) = match deed {
            Deed::Asked => (depth, format!("{law} is asked{about}")),
            Deed::AskedFirmly => (depth, format!("{law} is asked{about}, and cannot veto")),
            Deed::Insists => (0, format!("{law} insists, so the levels below it are left out")),
            Deed::Rewrites => (depth + 1, format!("{law} rewrites")),
            _ => {
                let words = match deed {
                    Deed::Misses => format!("finds no {detail}"),
                    Deed::Blocked => format!("is blocked: {detail}"),
                    Deed::Refuses | Deed::Faults => format!("{deed}: {detail}"),
                    _ => format!("{deed} {detail}"),
                };
                return (depth + 1 + usize::from(rewriter == Some(*level)), words);
            }
        };
        rewriter = (*deed == Deed::Rewrites).then_some(*level);
        (depth, words)
    };
    steps.iter().map(row).collect()
}
