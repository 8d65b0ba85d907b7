//! Counts a controller's money where it lies, and holds the controller's own accounts to that.

use std::iter::Sum;

use anyhow::{Result, ensure};
use lgi_controller::{Controller, Resident};
use lgi_protocol::api::{AgentQuery, Quantity, Summary};
use lgi_test_support::abi::Op;

use super::currency::{CENTS, Currency};
use super::superiors::{BANK, Superiors};

/// One controller as of a commit.
#[derive(Clone, Copy, Default)]
pub(super) struct Census {
    /// The cents in its agents' states and in its saved states.
    pub(super) held: i128,
    /// The cents in its agents' messages that wait in a queue here, or are coming back.
    pub(super) queued: i128,
    /// Whether it has no message to move on or to hear of, and no agent to upgrade.
    pub(super) is_at_rest: bool,
    /// What it says itself of the bank's money.
    pub(super) accounts: Accounts,
}

/// A [`Quantity`] in cents, or the sum of several.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Accounts {
    pub(super) held: i128,
    pub(super) in_flight: i128,
    pub(super) minted: i128,
    pub(super) burnt: i128,
    pub(super) lost: i128,
    pub(super) received: i128,
    pub(super) sent: i128,
}

impl Census {
    /// Takes it just after a commit. The names of the controller's agents end with its own, `here`.
    pub(super) fn take(controller: &mut Controller, here: &str, law: &Superiors) -> Result<Self> {
        let Summary { backlogs, quantities, .. } = controller.summary()?;
        // Those that hostile levels declare must add up as well.
        for quantity in &quantities {
            let accounts = Accounts::from(quantity);
            let crossed = accounts.received - accounts.sent;
            ensure!(accounts.surplus() == crossed, "these do not add up: {quantity:?}");
        }
        let mut residents = controller.saved()?;
        for agent in controller.agents(&AgentQuery::default())?.agents {
            residents.extend(controller.resident(&agent.name)?);
        }
        let held = residents.iter().map(|resident| held_by(resident, law)).sum();
        let mut queued = 0;
        for flight in controller.flights()?.iter().filter(|flight| flight.from.ends_with(here)) {
            if let Some(Op::Forward(_, message)) = flight.op() {
                queued += law.currency.carried_by(message);
            }
        }

        let accounts: Accounts =
            quantities.iter().filter(|it| it.law == BANK).map(Accounts::from).sum();
        if law.currency == Currency::Cash {
            ensure!(accounts.held == held, "{held} cents are held, against {accounts:?}");
            // Nothing shows the messages that have left on a link and have had no verdict.
            let sees_all = backlogs.iter().all(|backlog| backlog.unsettled == 0);
            let unseen = accounts.in_flight - queued;
            let agrees = if sees_all { unseen == 0 } else { unseen >= 0 };
            ensure!(agrees, "{queued} cents are queued or coming back, against {accounts:?}");
        }
        let is_at_rest = backlogs.is_empty() && !controller.is_moving()?;
        Ok(Self { held, queued, is_at_rest, accounts })
    }
}

/// A subordinate's private terms and its obligations are not money, whatever they look like.
fn held_by(resident: &Resident, law: &Superiors) -> i128 {
    let entries = resident.state.entries().filter(|(entry, _)| match entry.due() {
        Some(_) => entry.level() == law.bank_level(),
        None => !entry.is_private(),
    });
    entries.map(|(entry, copies)| law.currency.held_by(entry.term()) * i128::from(copies)).sum()
}

impl Accounts {
    /// What there is, beyond what has been minted and neither burnt nor lost.
    pub(super) fn surplus(&self) -> i128 {
        self.held + self.in_flight - (self.minted - self.burnt - self.lost)
    }
}

impl From<&Quantity> for Accounts {
    fn from(it: &Quantity) -> Self {
        let [held, in_flight, minted, burnt, lost, received, sent] =
            [it.held, it.in_flight, it.minted, it.burnt, it.lost, it.received, it.sent]
                .map(|amount| amount.0 * i128::from(CENTS) / i128::from(it.factor));
        Self { held, in_flight, minted, burnt, lost, received, sent }
    }
}

impl Sum for Accounts {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), |a, b| Self {
            held: a.held + b.held,
            in_flight: a.in_flight + b.in_flight,
            minted: a.minted + b.minted,
            burnt: a.burnt + b.burnt,
            lost: a.lost + b.lost,
            received: a.received + b.received,
            sent: a.sent + b.sent,
        })
    }
}
