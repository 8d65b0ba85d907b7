//! What a ruling is made of.

use alloc::vec::Vec;
use core::fmt;

use serde::{Deserialize, Serialize};

use crate::term::Invalid;
use crate::{LawRef, Level, Pattern, PublicKey, Term};

/// An operation.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(not(feature = "host"), non_exhaustive)]
pub enum Op<'a> {
    /// Adds a term to the control state, which is a bag.
    Add(Term<'a>),
    /// Removes the first term that matches, if any.
    Remove(Pattern<'a>),
    /// Puts a term in the place of the first that matches. Does nothing if none does.
    Replace(Pattern<'a>, Term<'a>),
    /// Raises the integer at the pattern's one wildcard. A missing term counts as zero.
    Incr(Pattern<'a>, u64),
    /// Lowers it likewise.
    Decr(Pattern<'a>, u64),
    /// Sends a message to another agent. It takes effect there once, or raises `exception` here.
    Forward(Recipient<'a>, Term<'a>),
    /// Puts a message in the mailbox of this agent's actor.
    Deliver(Term<'a>),
    /// Attaches a term, in this level's name, to every message that the ruling forwards.
    Label(Term<'a>),
    /// Raises `obligation-due` with a term after so many milliseconds.
    ImposeObligation(Term<'a>, u64),
    /// Cancels every pending obligation of this level that matches.
    RepealObligation(Pattern<'a>),
    /// Sends a message to a program that is under no law.
    Release {
        /// The bare name of an endpoint that the operator has listed.
        endpoint: &'a str,
        /// The message.
        message: Term<'a>,
    },
    /// Makes an agent that has no actor yet.
    Create {
        /// Its address.
        address: &'a str,
        /// A portal's law, or `None` for this agent's.
        law: Option<LawRef<'a>>,
        /// What an actor needs to take it over. With `None`, none can.
        password: Option<&'a str>,
        /// Passed to its `created` event.
        args: Term<'a>,
    },
    /// Ends this agent once its messages are settled.
    Quit,
    /// Sets what an actor needs to take this agent over. With `None`, none can. The present token
    /// ends when its actor is next disconnected.
    SetPassword(Option<&'a str>),
    /// Accepts certificates from one more authority at this agent.
    AddAuthority {
        /// The name by which the law knows its certificates. Several keys may share one.
        name: &'a str,
        /// Its key.
        key: PublicKey,
        /// When that ends, in milliseconds since 1970. It replaces what this level said before of
        /// the same name and key.
        until: u64,
    },
    /// Has the controller sign a certificate, which goes with the next message that this level
    /// forwards, releases or delivers in the ruling.
    CreateCertificate {
        /// The key that it speaks of, or `None` for this agent's.
        subject: Option<PublicKey>,
        /// What it says.
        attributes: Vec<Term<'a>>,
        /// For how many milliseconds.
        lifetime: u64,
        /// The one address at which it is good once, if it carries value.
        only_for: Option<&'a str>,
    },
    /// Keeps the state as it will be when `Quit` completes, for one `GetState` by the same key and
    /// law.
    SaveState,
    /// On adoption, puts what `SaveState` kept in the place of the state. Does nothing if there is
    /// no such state.
    GetState,
    /// Has the agent send a message as if its actor had: `sent` follows, from the root down. If that
    /// fails, so does `exception` here.
    Send {
        /// The addressee.
        to: &'a str,
        /// The message.
        message: Term<'a>,
    },
    /// Asks the next module down for a proposal. A call's other operations all come first.
    Delegate {
        /// What to ask, or `None` for the event itself.
        goal: Option<Term<'a>>,
        /// Whether the ruling stands even if the proposal fails.
        firm: bool,
    },
    /// Fails the event, with a reason.
    Refuse(&'a str),
    /// In `rewrite`, lets the proposed operation with this index stand as its proposer's.
    Keep(u32),
    /// Makes so much of a quantity that this level conserves. The ruling must hold or forward it.
    Mint(&'a str, u64),
    /// Destroys so much of it. The ruling must have given it up, or its event have brought it.
    Burn(&'a str, u64),
}

impl<'a> Op<'a> {
    /// Checks every term and pattern in it.
    #[doc(hidden)]
    pub fn check(&self) -> Result<(), Invalid> {
        match self {
            Self::Add(term)
            | Self::Forward(_, term)
            | Self::Deliver(term)
            | Self::Label(term)
            | Self::ImposeObligation(term, _)
            | Self::Release { message: term, .. }
            | Self::Send { message: term, .. }
            | Self::Create { args: term, .. } => term.check(),
            Self::Remove(pattern)
            | Self::Incr(pattern, _)
            | Self::Decr(pattern, _)
            | Self::RepealObligation(pattern) => pattern.check(),
            Self::Replace(old, new) => old.check().and(new.check()),
            Self::CreateCertificate { attributes, .. } => {
                attributes.iter().try_for_each(|attribute| attribute.check())
            }
            Self::Delegate { goal, .. } => goal.map_or(Ok(()), Term::check),
            Self::Quit
            | Self::SetPassword(_)
            | Self::AddAuthority { .. }
            | Self::SaveState
            | Self::GetState
            | Self::Refuse(_)
            | Self::Keep(_)
            | Self::Mint(..)
            | Self::Burn(..) => Ok(()),
        }
    }

    /// The terms and patterns of the control state that this may add, change or remove.
    pub fn touches(&self) -> impl Iterator<Item = Pattern<'a>> + use<'a> {
        let touched = match *self {
            Self::Add(term) => [Some(term.into()), None],
            Self::Remove(old) | Self::Incr(old, _) | Self::Decr(old, _) => [Some(old), None],
            Self::Replace(old, new) => [Some(old), Some(new.into())],
            Self::GetState => [Some(Pattern::ANY), None],
            _ => [None, None],
        };
        touched.into_iter().flatten()
    }

    /// Where this goes and what it carries, if it can come back as an exception.
    pub fn outgoing(&self) -> Option<(&'a str, Term<'a>)> {
        match *self {
            Self::Forward(Recipient { address, .. }, message)
            | Self::Release { endpoint: address, message }
            | Self::Send { to: address, message }
            | Self::Create { address, args: message, .. } => Some((address, message)),
            _ => None,
        }
    }

    /// What this sends or delivers, if anything.
    pub fn message(&self) -> Option<Term<'a>> {
        match *self {
            Self::Deliver(message) => Some(message),
            _ => self.outgoing().map(|(_, message)| message),
        }
    }

    /// Whether this carries a password.
    #[doc(hidden)]
    pub fn has_password(&self) -> bool {
        matches!(self, Self::SetPassword(Some(_)) | Self::Create { password: Some(_), .. })
    }

    /// What every superior must grant before a subordinate may use this.
    #[doc(hidden)]
    pub fn power(&self) -> Option<Power> {
        Some(match self {
            Self::Release { .. } => Power::Release,
            Self::Create { .. } => Power::Create,
            Self::Quit => Power::Quit,
            Self::SetPassword(_) => Power::SetPassword,
            Self::AddAuthority { .. } => Power::AddAuthority,
            Self::CreateCertificate { .. } => Power::CreateCertificate,
            Self::SaveState => Power::SaveState,
            Self::GetState => Power::GetState,
            Self::Send { .. } => Power::Send,
            _ => return None,
        })
    }
}

/// Shows the operation in the notation. A password is never shown.
impl fmt::Display for Op<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Add(term) => write!(f, "add({term})"),
            Self::Remove(old) => write!(f, "remove({old})"),
            Self::Replace(old, new) => write!(f, "replace({old}, {new})"),
            Self::Incr(counter, by) => write!(f, "incr({counter}, {by})"),
            Self::Decr(counter, by) => write!(f, "decr({counter}, {by})"),
            Self::Forward(to, message) => {
                write!(f, "forward({}, {message})", to.address.escape_debug())
            }
            Self::Deliver(message) => write!(f, "deliver({message})"),
            Self::Label(term) => write!(f, "label({term})"),
            Self::ImposeObligation(term, delay) => write!(f, "impose-obligation({term}, {delay})"),
            Self::RepealObligation(pattern) => write!(f, "repeal-obligation({pattern})"),
            Self::Release { endpoint, message } => {
                write!(f, "release({}, {message})", endpoint.escape_debug())
            }
            Self::Send { to, message } => write!(f, "send({}, {message})", to.escape_debug()),
            Self::Create { address, args, .. } => {
                write!(f, "create({}, {args})", address.escape_debug())
            }
            Self::AddAuthority { name, key, .. } => {
                write!(f, "add-authority({}, {key})", name.escape_debug())
            }
            Self::Delegate { goal: Some(goal), .. } => write!(f, "delegate({goal})"),
            Self::Delegate { goal: None, .. } => f.write_str("delegate"),
            Self::Refuse(reason) => write!(f, "refuse({reason:?})"),
            Self::Keep(index) => write!(f, "keep({index})"),
            Self::Mint(name, amount) => write!(f, "mint({}, {amount})", name.escape_debug()),
            Self::Burn(name, amount) => write!(f, "burn({}, {amount})", name.escape_debug()),
            _ => self.power().map_or(Ok(()), |power| power.fmt(f)),
        }
    }
}

/// Where a message goes, and what must be true of the agent there.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Recipient<'a> {
    /// Its address, in the form that [`Situation::home`](crate::Situation::home) has.
    pub address: &'a str,
    /// The key that its actor must have proved.
    pub key: Option<PublicKey>,
    /// The law that it must conform to.
    pub law: LawRef<'a>,
    /// Whether it may be under another root. Then `law` must be a portal of this level or of a
    /// superior. It is stated so that a `rewrite` can keep messages in.
    pub abroad: bool,
}

/// An operation as `rewrite` receives it.
#[derive(Clone, Debug, PartialEq)]
pub struct Proposed<'a> {
    /// The level that made it.
    pub level: Level,
    /// Whether it touches only terms that are private to that level.
    pub private: bool,
    /// The operation.
    pub op: Op<'a>,
}

/// An operation that a subordinate has only if it is granted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[expect(missing_docs, reason = "each is the operation of the same name")]
pub enum Power {
    Release,
    Create,
    Quit,
    SetPassword,
    AddAuthority,
    CreateCertificate,
    SaveState,
    GetState,
    Send,
}

impl fmt::Display for Power {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
