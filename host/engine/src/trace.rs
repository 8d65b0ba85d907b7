//! How a ruling came about, for those who ask.

use lgi_abi::{Level, PatternBuf, TermBuf};
use lgi_protocol::api::{self, Deed};
use lgi_protocol::limits::CHAIN_DEPTH;

use crate::ruling::Step;
use crate::{Chain, Failure, FailureKind};

/// What the levels did, in order.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Trace {
    pub(crate) moves: Vec<(Level, Move)>,
    pub(crate) fuel: [u64; CHAIN_DEPTH],
}

/// One thing that a level did.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Move {
    /// It was asked about the event, or a goal.
    Asked {
        /// That goal.
        goal: Option<TermBuf>,
        /// Whether its superior's ruling stands even if it fails.
        firmly: bool,
    },
    /// It looked for a pattern, and found these terms.
    Looked(PatternBuf, Vec<TermBuf>),
    /// It put an operation into the ruling.
    Proposed(Step),
    /// It was given the proposal of the level below.
    Rewrites,
    /// It let an operation of that proposal stand.
    Kept(Step),
    /// It did not.
    Dropped(Step),
    /// The event failed through it.
    Failed(Failure),
    /// Its firm delegation has the event ruled on again.
    Insists,
}

/// How many of the terms that a look-up finds are noted.
pub(crate) const FOUND: usize = 8;

impl Trace {
    /// Each move, with the level that made it.
    pub fn moves(&self) -> &[(Level, Move)] {
        &self.moves
    }

    /// The fuel that each level used.
    pub fn fuel(&self) -> [u64; CHAIN_DEPTH] {
        self.fuel
    }

    /// As the API shows it. With `conceal`, it names operations and gives none of their terms.
    pub fn steps(&self, chain: &Chain, conceal: bool) -> Vec<api::TraceStep> {
        let op = |step: &Step| {
            step.op().map(|op| chain.show(step.level, &op, conceal)).unwrap_or_default()
        };
        let term = |term: &TermBuf| chain.shown(term.as_term(), conceal).to_string();
        let mut moves = self.moves.iter().peekable();
        let mut steps = Vec::new();
        while let Some(&(level, ref made)) = moves.next() {
            let (deed, detail) = match made {
                Move::Asked { goal, firmly } => {
                    let deed = if *firmly { Deed::AskedFirmly } else { Deed::Asked };
                    (deed, goal.as_ref().map(term).unwrap_or_default())
                }
                Move::Looked(..) if conceal => continue,
                Move::Looked(pattern, found) if found.is_empty() => {
                    (Deed::Misses, pattern.to_string())
                }
                Move::Looked(_, found) => {
                    let more = if found.len() == FOUND { ", …" } else { "" };
                    (Deed::Finds, found.iter().map(term).collect::<Vec<_>>().join(", ") + more)
                }
                Move::Proposed(step) => (Deed::Proposes, op(step)),
                // It was given nothing, and did nothing.
                Move::Rewrites
                    if moves.peek().is_none_or(|next| !is_part_of_rewrite(level, next)) =>
                {
                    continue;
                }
                Move::Rewrites => (Deed::Rewrites, String::new()),
                Move::Kept(step) => (Deed::Keeps, op(step)),
                Move::Dropped(step) => (Deed::Drops, op(step)),
                Move::Failed(Failure { kind, reason, .. }) => {
                    let deed = match kind {
                        FailureKind::Refused => Deed::Refuses,
                        FailureKind::Blocked => Deed::Blocked,
                        FailureKind::Fault => Deed::Faults,
                    };
                    (deed, reason.clone())
                }
                Move::Insists => (Deed::Insists, String::new()),
            };
            steps.push(api::TraceStep {
                level,
                law: chain.name_at(level).to_owned(),
                deed,
                detail,
            });
        }
        steps
    }
}

fn is_part_of_rewrite(rewriter: Level, (level, made): &(Level, Move)) -> bool {
    *level == rewriter && !matches!(made, Move::Rewrites | Move::Asked { .. })
}
