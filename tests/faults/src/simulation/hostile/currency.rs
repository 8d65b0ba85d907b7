//! How money is written: in the steps of `tests/puppet`, in states and in messages.

use lgi_test_support::abi::Term;

/// Cents in a whole unit. Amounts are written in whole units, and counted in cents.
pub(super) const CENTS: u32 = 100;
/// More than all honest sources give in a run, so that no forgery can hide among them.
pub(super) const FORTUNE: u32 = 1_000_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Currency {
    /// That of the law `budget`.
    Budget,
    /// A script cannot multiply, so every amount is written twice, as `cash` and as `cents`. A law
    /// conserves the first, and a successor with a factor the second.
    Cash,
}

impl Currency {
    /// Each counter, with its number for one whole unit.
    pub(super) fn counters(self) -> &'static [(&'static str, u32)] {
        match self {
            Self::Budget => &[("budget", 1)],
            Self::Cash => &[("cash", 1), ("cents", CENTS)],
        }
    }

    /// The terms that hold so much.
    pub(super) fn holdings(self, amount: u32) -> impl Iterator<Item = String> {
        self.counters().iter().map(move |(name, unit)| format!("{name}({})", amount * unit))
    }

    /// A step for each counter, made of its name and its number for so much.
    pub(super) fn steps(self, amount: u32, step: fn(&str, u32) -> String) -> String {
        let steps = self.counters().iter().map(|(name, unit)| step(name, amount * unit));
        steps.collect::<Vec<_>>().join(", ")
    }

    pub(super) fn credit(self, amount: u32) -> String {
        self.steps(amount, |name, number| format!("incr({name}, {number})"))
    }

    pub(super) fn debit(self, amount: u32) -> String {
        self.steps(amount, |name, number| format!("decr({name}, {number})"))
    }

    /// The message that carries so much. One of cash is the steps that its receiver is to obey.
    pub(super) fn payment(self, amount: u32) -> String {
        match self {
            Self::Budget => format!("send-budget({amount})"),
            Self::Cash => format!("[{}]", self.credit(amount)),
        }
    }

    /// A payment that is refused when it arrives, and again when it comes back.
    pub(super) fn unwanted_payment(self, amount: u32) -> String {
        format!("[{}, refuse, refuse]", self.credit(amount))
    }

    /// The obligation that holds so much.
    pub(super) fn escrow(amount: u32) -> String {
        format!("escrow({amount}, {})", amount * CENTS)
    }

    /// The declaration of cash in whole units or in cents, as a manifest has it. A payment may have
    /// two more steps, which change nothing of what it carries.
    pub(super) fn quantity(in_cents: bool) -> String {
        let (factor, held, escrow, payment) = match in_cents {
            false => (1, "cash", "N, _", "incr(cash, N), _"),
            true => (CENTS, "cents", "_, N", "_, incr(cents, N)"),
        };
        format!(
            r#"{{"name": "money", "factor": {factor}, "held": ["{held}(N)"],
                "obligations": ["escrow({escrow})"], "carried": ["[{payment}]", "[{payment}, _, _]"]}}"#
        )
    }

    /// The cents in a term of a state, or in an obligation. This and [`carried_by`](Self::carried_by)
    /// use none of the host's patterns, since they are to check those.
    pub(super) fn held_by(self, term: Term<'_>) -> i128 {
        let cents = match (self, term.functor()) {
            (Self::Budget, Some("budget")) => CENTS,
            (Self::Cash, Some("cents" | "escrow")) => 1,
            _ => return 0,
        };
        term.last_integer().unwrap_or_default() * i128::from(cents)
    }

    /// The cents in a message.
    pub(super) fn carried_by(self, message: Term<'_>) -> i128 {
        let start = if self == Self::Budget { "send-budget(" } else { "[incr(cash, " };
        let text = message.to_string();
        let amount = text.strip_prefix(start).and_then(|rest| rest.split(')').next()?.parse().ok());
        amount.unwrap_or(0) * i128::from(CENTS)
    }
}
