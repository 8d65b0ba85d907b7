//! What the actors ask. They wait for no answer, since it is the laws that are on trial.

use anyhow::Result;
use fastrand::Rng;
use lgi_controller::Controller;
use lgi_protocol::LawId;
use lgi_protocol::api::{Code, Outcome, Problem, Send};

use super::currency::{CENTS, Currency, FORTUNE};
use super::superiors::{ESCROW, FUNDS, Superiors};
use crate::cast;
use crate::simulation::events::tolerate;

pub(super) enum Request {
    Adopt {
        law: LawId,
        has_funds: bool,
    },
    /// If it is accepted, an honest source has given `issues`.
    Send {
        to: String,
        message: String,
        issues: u32,
    },
    Disconnect,
}

/// What became of a request.
pub(super) struct Reply {
    /// As the tally names it.
    pub(super) what: &'static str,
    /// The most that it can have had an honest source give.
    pub(super) issued: u32,
}

impl Request {
    /// A message for the bank's own rule.
    pub(super) fn draw(rng: &mut Rng, law: &Superiors, to: String) -> Self {
        let (currency, amount) = (law.currency, rng.u32(1..40));
        if currency == Currency::Budget {
            return Self::Send { to, message: currency.payment(amount), issues: 0 };
        }
        let (credit, debit) = (currency.credit(amount), currency.debit(amount));
        let pay = |payment| format!("{debit}, forward-to-own-law({to}, {payment})");
        // In the unit of one version of the law, so under the other it does not balance.
        let units = if rng.bool() { amount } else { amount * CENTS };
        let (steps, issues) = match rng.u8(..20) {
            0 | 1 => (format!("mint(money, {units}), {credit}"), amount),
            2 | 3 => (format!("burn(money, {units}), {debit}"), 0),
            4 | 5 => {
                let (debit, escrow) = (currency.debit(ESCROW), Currency::escrow(ESCROW));
                (format!("{debit}, impose({escrow}, {})", rng.u32(..3000)), 0)
            }
            6 => (format!("create(kid-{to}, null, [])"), law.endowment),
            7 => (currency.credit(FORTUNE), 0),
            8 => (pay(currency.unwanted_payment(amount)), 0),
            _ => (pay(currency.payment(amount)), 0),
        };
        Self::Send { to, message: format!("[{steps}]"), issues }
    }

    /// Has the bank ask its subordinate for a flood.
    pub(super) fn flood(to: String) -> Self {
        Self::Send { to, message: "[ask(flood)]".to_owned(), issues: 0 }
    }

    /// Puts it to the controller for the actor of `address`.
    pub(super) fn put(
        &self,
        controller: &mut Controller,
        address: &str,
        superiors: &Superiors,
    ) -> Result<Reply> {
        let (name, token) = (cast::name(address), cast::token(address)?);
        let result = match *self {
            Self::Adopt { law, has_funds } => {
                let funds = has_funds.then_some(FUNDS);
                let (law, key) = (law.to_string(), controller.key());
                let adoption = cast::adoption(address, &law, funds.map(u64::from), key)?;
                controller.adopt(&adoption, &token).map(|adopted| match adopted {
                    Ok(_) => ("adoptions", superiors.endowment + funds.unwrap_or(0)),
                    Err(_) => ("adoptions that failed", 0),
                })
            }
            Self::Send { ref to, ref message, issues } => {
                let send =
                    Send { to: to.clone(), message: message.parse()?, idempotency_key: None };
                let outcome =
                    controller.attend(name, &token).and_then(|()| controller.send(name, &send));
                outcome.map(|outcome| match outcome {
                    Outcome::Accepted => ("sends accepted", issues),
                    _ => ("sends that failed", 0),
                })
            }
            Self::Disconnect => controller.disconnect(name, &token).map(|()| ("disconnections", 0)),
        };
        let (what, issued) = match result {
            Err(Problem { error: Code::Busy, .. }) => ("requests told to wait", 0),
            // The agent has quit, its law takes no more, or its saved state cannot be migrated.
            Err(Problem { error: Code::Conflict, .. }) => ("requests in conflict", 0),
            result => tolerate(result)?.unwrap_or(("requests that the store failed", 0)),
        };
        Ok(Reply { what, issued })
    }
}
