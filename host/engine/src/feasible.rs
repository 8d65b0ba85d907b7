//! Whether a controller can carry out a ruling that every level has let stand.
//!
//! This is checked as part of the ruling, and not afterwards, so that a subordinate cannot sink a
//! firm one by adding what cannot be done.

use lgi_abi::name::{check_addressee, check_name, split_address};
use lgi_abi::{Event, Op, Power};
use lgi_protocol::limits::CHAIN_DEPTH;

use crate::FailureKind::Fault;
use crate::ruling::{Effect, Step};
use crate::{Failure, Occasion, Ruling};

pub(crate) const OUTBOX_FULL: &str = "its outbox is full";
pub(crate) const MAILBOX_FULL: &str = "its share of the mailbox is full";

/// What an agent has for one event.
#[derive(Clone, Copy)]
pub(crate) struct Means {
    /// How many messages each level may send.
    room: [u64; CHAIN_DEPTH],
    has_full_mailbox: [bool; CHAIN_DEPTH],
    /// Whether its actor proved a key.
    keyed: bool,
    adopting: bool,
    migrating: bool,
}

impl Means {
    pub(crate) fn new(Occasion { key, event, room, facts, .. }: &Occasion<'_>) -> Self {
        Self {
            room: *room,
            has_full_mailbox: facts.has_full_mailbox,
            keyed: key.is_some(),
            adopting: matches!(event, Event::Adopted { .. }),
            migrating: matches!(event, Event::Upgraded { .. }),
        }
    }

    pub(crate) fn suffice_for(mut self, ruling: &Ruling) -> Result<(), Failure> {
        // The levels with a certificate that has no message yet, a bit each.
        let mut unsent = 0_u32;
        for step @ &Step { level, effect, .. } in &ruling.0 {
            let (leaves, takes_certificates) = match effect {
                Effect::Change | Effect::Bookkeeping => continue,
                Effect::Forward if !self.migrating => (true, true),
                Effect::Deliver if !self.migrating => {
                    if self.has_full_mailbox.get(usize::from(level)) == Some(&true) {
                        return Err(Fault.at(level, MAILBOX_FULL));
                    }
                    (false, true)
                }
                _ => {
                    let Some(op) = step.op() else { continue };
                    let unfit = |why| Fault.at(level, format!("it tried {op}, but {why}"));
                    self.check(&op).map_err(unfit)?;
                    unsent |= u32::from(matches!(op, Op::CreateCertificate { .. })) << level;
                    (op.outgoing().is_some(), matches!(op, Op::Release { .. }))
                }
            };
            if let Some(room) = self.room.get_mut(usize::from(level)).filter(|_| leaves) {
                *room = room.checked_sub(1).ok_or_else(|| Fault.at(level, OUTBOX_FULL))?;
            }
            unsent &= !(u32::from(takes_certificates) << level);
        }
        if unsent != 0 {
            let reason =
                "it made a certificate, and forwarded, released or delivered nothing after that";
            return Err(Fault.at(unsent.ilog2() as u8, reason));
        }
        Ok(())
    }

    fn check(&self, op: &Op<'_>) -> Result<(), String> {
        match *op {
            _ if self.migrating && !stays_in_the_state(op) => {
                Err("a migration changes only the state".to_owned())
            }
            Op::Send { to, .. } => check_addressee(to).map_err(|error| error.to_string()),
            Op::GetState if !self.adopting => Err("that is only for `adopted`".to_owned()),
            Op::SaveState | Op::CreateCertificate { subject: None, .. } if !self.keyed => {
                Err("the actor proved no key".to_owned())
            }
            Op::CreateCertificate { only_for: Some(address), .. } => {
                split_address(address).map(drop).map_err(|error| error.to_string())
            }
            Op::AddAuthority { name, .. } => check_name(name).map_err(|error| error.to_string()),
            _ => Ok(()),
        }
    }
}

fn stays_in_the_state(op: &Op<'_>) -> bool {
    op.message().is_none() && op.power().is_none_or(|power| power == Power::AddAuthority)
}
