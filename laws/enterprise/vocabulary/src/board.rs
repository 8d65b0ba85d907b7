//! Who may change what: a board of managers, of whom so many must send the same request.

use lgi_sdk::Encode;
use lgi_sdk::prelude::*;

use crate::{INITIATOR, Reply, is_principal_name, owner, reply};

/// What the Initiator tells each server last, and what that keeps of it.
pub const RETIRED: Text = "initiator-retired";
/// At a server: each manager who has sent a request that is yet to be carried out.
pub const APPROVALS: Table<Term, Text> = Table::new("approval");
const PATIENCE: Duration = Duration::from_hours(7 * 24);
/// A request is kept, and comes back wrapped.
const REQUEST_BYTES: usize = 32 * 1024;
/// At a server: the day on which each manager last asked for something that is kept, and for how
/// many bytes in all.
pub const USAGE: Table<Text, (u64, u64)> = Table::new("usage");
const DAILY_BYTES: u64 = 128 * 1024;
const DAY_MS: u64 = 24 * 60 * 60 * 1000;

/// The principals who govern a law or a unit, and all below it.
#[derive(Term, Clone, Debug)]
pub struct Board {
    /// Their names.
    pub managers: Vec<Text>,
    /// How many must agree. One, unless it is given.
    pub approvals: Option<u32>,
}

/// A server's obligation.
#[derive(Term, Clone, Copy, Debug)]
pub enum Lapse {
    /// This manager's approval of a request counts no longer.
    Lapse(Term, Text),
}

/// Whose request it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Requester {
    /// It needs nobody's approval, until it retires.
    Initiator,
    /// The principal of this name.
    Principal(Text),
}

impl Board {
    /// Refuses one that could never decide.
    pub fn check(&self) -> Outcome {
        for (place, name) in self.managers.iter().enumerate() {
            ensure!(is_principal_name(name), "no principal can have the name {name}");
            ensure!(
                !self.managers.iter().take(place).any(|it| it == name),
                "{name} is named twice"
            );
        }
        let seats = self.managers.len();
        ensure!(
            (1..=seats).contains(&self.quorum()),
            "a board of {seats} cannot give {} approvals",
            self.quorum()
        );
        Ok(())
    }

    fn quorum(&self) -> usize {
        self.approvals.unwrap_or(1) as usize
    }

    /// How many more must approve.
    fn lacks(&self, has_approved: impl Fn(Text) -> bool) -> usize {
        self.quorum().saturating_sub(self.managers.iter().filter(|&&it| has_approved(it)).count())
    }
}

impl Requester {
    /// The sender of the request that arrives. Only the root forwards what an actor has sent, so no
    /// law can make a request in the name of those who are under it.
    pub fn of(cx: &Context) -> Result<Self, Refusal> {
        if cx.sender_is(INITIATOR) {
            ensure!(!cx.has(RETIRED), "the Initiator has retired");
            return Ok(Self::Initiator);
        }
        ensure!(cx.sender().is_some_and(|from| from.level == 0), "only an actor asks for this");
        Ok(Self::Principal(owner(cx.peer())))
    }
}

/// Whether the request that arrives is to be carried out now. If one of the boards has yet to
/// approve it, this notes the sender's approval and answers so. `what` is what they govern.
pub fn is_decided(cx: &mut Context, boards: &[Board], what: &str) -> Result<bool, Refusal> {
    let request = cx.message();
    let is_small = request.as_bytes().len() <= REQUEST_BYTES;
    ensure!(is_small && ((request, ""), "").to_term().check().is_ok(), "the request is too large");
    if let Requester::Principal(name) = Requester::of(cx)? {
        let has_approved = |it| it == name || cx.has(APPROVALS.at(request).is(it));
        let own = boards.iter().filter(|board| board.managers.contains(&name));
        let Some(lacking) = own.map(|board| board.lacks(has_approved)).min() else {
            refuse!("{name} is no manager of {what}");
        };
        charge(cx, name)?;
        if lacking > 0 {
            let (approval, lapse) = (APPROVALS.at(request).is(name), Lapse::Lapse(request, name));
            cx.remove(approval).add(approval).repeal(lapse).impose(lapse, PATIENCE);
            return reply(cx, Reply::Awaiting { request, approvals: lacking as u32 })
                .map(|()| false);
        }
    }
    // The same request must be approved afresh if it is ever made again.
    while let Some(name) = cx.get(APPROVALS.at(request)) {
        cx.remove(APPROVALS.at(request)).repeal(Lapse::Lapse(request, name));
    }
    Ok(true)
}

/// A server's state is bounded, and what it is asked stays. This keeps one manager from filling that
/// before anybody can dismiss them.
pub fn charge(cx: &mut Context, name: Text) -> Outcome {
    let (today, cost) = (cx.now() / DAY_MS, cx.message().as_bytes().len() as u64);
    let spent = cx.get(USAGE.at(name)).filter(|&(day, _)| day == today).map_or(0, |(_, it)| it);
    ensure!(spent + cost <= DAILY_BYTES, "{name} has asked for enough today");
    cx.set(USAGE.at(name), (today, spent + cost)).done()
}

/// The rule for a [`Lapse`].
pub fn lapse(cx: &mut Context, Lapse::Lapse(request, name): Lapse) -> Outcome {
    cx.remove(APPROVALS.at(request).is(name)).done()
}

/// The rule for [`RETIRED`].
pub fn retire_initiator(cx: &mut Context) -> Outcome {
    ensure!(Requester::of(cx)? == Requester::Initiator, "only the Initiator retires");
    cx.add(RETIRED).done()
}

/// The invariant that each request which a server has answered `done` had the approvals of one of
/// its `boards`, as those were at the time.
pub fn all_done_was_approved<R: Decode>(
    all: &Community,
    boards: fn(Member, R) -> Vec<Board>,
) -> Outcome {
    for done in all.forwarded() {
        let Reply::Done(request) = done.term else { continue };
        let mut senders = Vec::new();
        let is_decisive = |it: Record<Term>| {
            senders.push(owner(it.peer));
            let boards = R::decode(request).map(|request| boards(it.agent, request));
            (owner(it.peer) == "initiator" && !it.agent.has(RETIRED))
                || boards.iter().flatten().any(|board| board.lacks(|it| senders.contains(&it)) == 0)
        };
        let mut asked = all.arrived::<Term>().filter(|it| it.term == request);
        ensure!(asked.any(is_decisive), "{} was not", request.functor().unwrap_or_default());
    }
    Ok(())
}
