//! The rules that a law may have.

use std::borrow::Cow;
use std::fmt;

use lgi_abi::Recipient;

use crate::open::Open;
use crate::{Context, Decode, Op, Term};

/// A law, or a component that refines one. Put [`#[law]`](macro@crate::law) on the `impl`.
///
/// A root gets every event. A subordinate gets those that its superior delegates. An event for
/// which the law has no rule goes to [`otherwise`](Self::otherwise), and one whose message has a
/// functor of [`Message`](Self::Message) but does not fit it is refused.
pub trait Law {
    /// The messages that it has rules for.
    type Message: Decode;
    /// The certificate attributes that it has rules for.
    type Attribute: Decode;
    /// The terms of its obligations.
    type Obligation: Decode;
    /// What its superior may ask with [`Context::delegate_goal`].
    type Goal: Decode;

    #[doc(hidden)]
    const VERSION: u32 = 1;
    #[doc(hidden)]
    const OPEN: Option<Open> = None;

    /// An actor takes up the law, with whatever arguments it gave. A refusal leaves no agent.
    fn adopted(cx: &mut Context, _args: Term) -> Outcome {
        Self::otherwise(cx)
    }

    /// The agent [`Context::peer`] creates this one. It refuses by default, since `adopted` is not
    /// asked. The creator may be under any law that can reach this one: check
    /// [`Context::sender_conforms`] before believing the arguments.
    fn created(_cx: &mut Context, _args: Term) -> Outcome {
        crate::refuse!("it has no rule for an agent that is created");
    }

    /// Called for each attribute of a certificate about the actor, from an authority of this law or
    /// of a superior. If any attribute does not fit, `otherwise` follows once.
    fn certified(cx: &mut Context, _attribute: Self::Attribute) -> Outcome {
        Self::otherwise(cx)
    }

    /// The same for a certificate about another key, such as one authority's about the next.
    fn certified_other(cx: &mut Context, _attribute: Self::Attribute) -> Outcome {
        Self::otherwise(cx)
    }

    /// The actor sends a message to [`Context::peer`].
    fn sent(cx: &mut Context, _message: Self::Message) -> Outcome {
        Self::otherwise(cx)
    }

    /// A message arrives from an agent under this law or a refinement of it.
    fn arrived(cx: &mut Context, _message: Self::Message) -> Outcome {
        Self::otherwise(cx)
    }

    /// A message arrives from an agent under another law, which never had to pass this law's
    /// `sent`. Check [`Context::sender_conforms`] before believing it.
    fn arrived_from_outside(cx: &mut Context, _message: Self::Message) -> Outcome {
        Self::otherwise(cx)
    }

    /// A message that this law or a superior forwarded or released had no effect, and never will.
    /// This is the place for a refund.
    fn exception(cx: &mut Context, _message: Self::Message) -> Outcome {
        Self::otherwise(cx)
    }

    /// An agent that this law or a superior tried to create with these arguments does not exist.
    fn not_created(cx: &mut Context, _args: Term) -> Outcome {
        Self::otherwise(cx)
    }

    /// The actor has said that it is going, or has been silent for too long.
    fn disconnected(cx: &mut Context) -> Outcome {
        Self::otherwise(cx)
    }

    /// An agent that had no actor has one.
    fn reconnected(cx: &mut Context) -> Outcome {
        Self::otherwise(cx)
    }

    /// One of this law's obligations was not repealed in time.
    fn obligation_due(cx: &mut Context, _obligation: Self::Obligation) -> Outcome {
        Self::otherwise(cx)
    }

    /// The agent moves here from a lower `version` of this law. The ruling may change only terms and
    /// obligations, and passes every superior's `rewrite`. If it fails, the agent does not move.
    fn migrate(_cx: &mut Context, _version: u32) -> Outcome {
        Ok(())
    }

    /// Puts a message, an obligation or a new agent's arguments that a lower `version` of this law
    /// made into this one's terms. No rule sees one that has not been through here. A law above
    /// version 1 must have this, if only to answer `Some(term)`.
    ///
    /// With `None` an arrival or a queued [`send`](Context::send) is refused, an exception is a
    /// fault, and an agent that has such an obligation does not move.
    fn translate(_version: u32, _term: Term) -> Option<Term> {
        None
    }

    /// The superior delegates a goal of its own making.
    fn goal(cx: &mut Context, _goal: Self::Goal) -> Outcome {
        Self::otherwise(cx)
    }

    /// Every event and goal that no rule above takes. By default nothing happens, and a law
    /// that is [`open`](macro@crate::law) answers [`Context::delegate`].
    fn otherwise(cx: &mut Context) -> Outcome {
        if Self::OPEN.is_some() { cx.delegate() } else { Ok(()) }
    }

    /// Disposes of one operation that a subordinate proposed: [`Context::keep`] it, put others in
    /// its place, drop it by doing nothing, or refuse the whole event. Look-ups see the state as
    /// the steps before would leave it.
    fn rewrite(cx: &mut Context, proposed: Proposed) -> Outcome {
        cx.keep(&proposed)
    }

    /// Disposes of a whole proposal, even an empty one.
    fn rewrite_all(cx: &mut Context, proposal: Vec<Proposed>) -> Outcome {
        proposal.into_iter().try_for_each(|proposed| Self::rewrite(cx, proposed))
    }
}

/// How a rule ends. After a refusal none of the event's operations happens, at any level.
pub type Outcome = Result<(), Refusal>;

/// A reason to refuse. [`ensure!`](crate::ensure) and [`refuse!`](crate::refuse) make one, and so
/// does `option.ok_or("reason")?`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal(pub(crate) Cow<'static, str>);

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl From<&'static str> for Refusal {
    fn from(reason: &'static str) -> Self {
        Self(reason.into())
    }
}

impl From<String> for Refusal {
    fn from(reason: String) -> Self {
        Self(reason.into())
    }
}

impl From<fmt::Arguments<'_>> for Refusal {
    fn from(reason: fmt::Arguments<'_>) -> Self {
        reason.as_str().map_or_else(|| fmt::format(reason).into(), Self::from)
    }
}

/// An operation that a subordinate proposed.
#[derive(Clone, Debug)]
pub struct Proposed {
    pub(crate) index: u32,
    /// The operation.
    pub op: Op<'static>,
    /// Whether it touches only terms that are private to its proposer.
    pub private: bool,
}

impl Proposed {
    /// Where it goes and what it says, if this forwards a message that fits `T`.
    pub fn forwards<T: Decode>(&self) -> Option<(Recipient<'static>, T)> {
        let Op::Forward(to, message) = self.op else { return None };
        Some((to, T::decode(message)?))
    }
}
