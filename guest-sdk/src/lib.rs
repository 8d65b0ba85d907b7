//! Write a law in Rust.
//!
//! A law is a set of rules. Each takes an event at one agent, looks at that agent's control state
//! through the [`Context`], and says what is to happen.
//!
//! ```
//! use lgi_sdk::prelude::*;
//!
//! const BUDGET: Counter = Counter::new("budget");
//!
//! #[derive(Term)]
//! enum Msg {
//!     SendBudget(u64),
//! }
//!
//! struct Budget;
//!
//! #[law(
//!     name = "budget",
//!     closed,
//!     state = [BUDGET],
//!     initial = ["budget(100)"],
//!     conserves(money, held = ["budget(N)"], carried = ["send-budget(N)"]),
//! )]
//! impl Law for Budget {
//!     type Message = Msg;
//!
//!     fn sent(cx: &mut Context, Msg::SendBudget(amount): Msg) -> Outcome {
//!         ensure!(cx.get(BUDGET) >= amount, "the budget is too small");
//!         cx.decr(BUDGET, amount).forward()
//!     }
//!
//!     fn arrived(cx: &mut Context, Msg::SendBudget(amount): Msg) -> Outcome {
//!         cx.incr(BUDGET, amount).deliver()
//!     }
//!
//!     fn exception(cx: &mut Context, Msg::SendBudget(amount): Msg) -> Outcome {
//!         cx.incr(BUDGET, amount).done()
//!     }
//! }
//!
//! let mut ann = lgi_sdk::testing::Agent::<Budget>::new("ann");
//! assert!(ann.sent("bob", "send-budget(70)").is_ok());
//! assert_eq!(ann.sent("bob", "send-budget(70)"), Err("the budget is too small".into()));
//! ```
//!
//! The host wipes a module's memory after every call, so nothing is ever freed and whatever comes
//! from the host is borrowed for `'static`. A message holds [`Text`], with no copy and no lifetime.

mod codec;
mod community;
mod context;
mod declared;
mod destination;
mod dispatch;
mod law;
mod manifest;
mod open;
mod powers;
mod quantity;
mod settings;
mod state;
#[cfg(not(target_family = "wasm"))]
pub mod testing;
mod upgrade;
#[cfg(target_family = "wasm")]
mod wasm;

pub use codec::{ANY, Address, Decode, Encode, Nothing, Password};
pub use community::{Community, Invariant, Member, Record, Records};
pub use context::Context;
pub use destination::{Destination, LawName, To};
pub use law::{Law, Outcome, Proposed, Refusal};
pub use lgi_abi::term::{Fields, Items, Writer};
pub use lgi_abi::{Cause, Event, LawId, Level, Op, PublicKey, Value};
/// Makes a type a term, spelled as serde would spell it in JSON, with names in kebab case.
///
/// | Rust | Term |
/// |---|---|
/// | `Staff` | `staff` |
/// | `SendBudget(u64)` | `send-budget(100)` |
/// | `Ticket(Text, u64)` | `ticket(t1, 60)` |
/// | `Order { specs: Text, payment: u64 }` | `order(specs: gloves, payment: 60)` |
///
/// `#[term(name = "…")]` renames a variant or a field. Variants may share a name; the first that
/// fits is taken. A field of type `Option` may be left out, and an unknown field does not fit.
pub use lgi_sdk_macros::Term;
/// Exports an `impl Law` from the module, with its manifest.
///
/// | Key | Value |
/// |---|---|
/// | `name` | The law's name. Required. |
/// | `version` | 1 unless given. Raise it when a term, or its meaning, changes: see [`Law::migrate`]. |
/// | `refines` | The name of its superior. A root has none. |
/// | `fuel` | Its fuel for one ruling, if it needs more than the usual 20,000,000 or wants less. |
/// | `closed` | No law may refine it. |
/// | `open` | Laws may refine it, and can neither change its `state` nor send its messages. [`Law::otherwise`] then delegates. Exceptions: `open(may_send = ["transfer"], may_change = [NOTE])`. |
/// | `state` | All that it keeps: each [`Counter`], [`Field`] and [`Table`], the [`Text`] of each flag, and a counter with keys as `KEPT.of(Address)`. A successor that changes these must [migrate](Law::migrate). |
/// | `conserves` | A [`Quantity`] that no ruling may make or lose: `conserves(money, held = ["budget(N)"], carried = ["pay(N)"])`. It also takes `obligations = […]` and `factor = 100`, and is repeated for each quantity. |
/// | `protects` | Patterns that no level below may change: `["role(admin)"]`. A bare name covers every term of that functor. |
/// | `private` | Functors whose terms only this level sees: `["secret"]`. |
/// | `initial` | Terms that every agent starts with: `["budget(0)"]`. |
/// | `grants` | Powers allowed to subordinates: `["quit"]`. |
/// | `settings` | The [`Authority`], [`Alias`], [`Portal`], [`Setting`] and [`Superior`] constants that it declares. |
/// | `invariants` | The [`Invariant`] functions that `lgi check` holds it and its refinements to. |
///
/// An associated type that the `impl` leaves out is the type that its rules take, or else
/// [`Nothing`].
pub use lgi_sdk_macros::law;
pub use powers::{AddedAuthority, Issuer};
pub use quantity::Quantity;
pub use settings::{Alias, Authority, Portal, Setting, Superior};
pub use state::{Counter, Field, Lookup, Table};

/// Any term. [`Term::value`](lgi_abi::Term::value) opens it.
pub type Term = lgi_abi::Term<'static>;
/// A term in which `_` stands for anything.
pub type Pattern = lgi_abi::Pattern<'static>;
/// Text, borrowed from the event or the control state.
pub type Text = &'static str;
/// Another law, by id or by signer and name.
pub type LawRef = lgi_abi::LawRef<'static>;

/// Another agent, as its controller stamped it.
pub type Sender = lgi_abi::Sender<'static>;
/// A certificate whose signature and expiry the controller has verified.
pub type Certificate = lgi_abi::Certificate<'static>;
/// Where a message goes, and what must be true of the agent there.
pub type Recipient = lgi_abi::Recipient<'static>;

/// What nearly every law uses.
pub mod prelude {
    pub use std::time::Duration;

    pub use crate::{
        ANY, AddedAuthority, Address, Alias, Authority, Cause, Community, Context, Counter, Decode,
        Destination, Field, Law, Member, Outcome, Password, Portal, Proposed, Record, Refusal,
        Setting, Superior, Table, Term, Text, ensure, law, refuse,
    };
}

/// Returns from the rule with a refusal. Takes what `format!` does.
#[macro_export]
macro_rules! refuse {
    ($($reason:tt)+) => {
        return ::core::result::Result::Err($crate::Refusal::from(::core::format_args!($($reason)+)))
    };
}

/// Refuses, with a reason, unless the condition holds.
#[macro_export]
macro_rules! ensure {
    ($condition:expr, $($reason:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            $crate::refuse!($($reason)+);
        }
    };
}

#[doc(hidden)]
pub mod __macro_support {
    pub use crate::codec::{field, fields, items};
    pub use crate::declared::{Declared, shape_of};
    pub use crate::manifest::{Exported, Json};
    pub use crate::open::{Open, can_have};
    #[cfg(target_family = "wasm")]
    pub use crate::wasm::{Export, bindings};
}
