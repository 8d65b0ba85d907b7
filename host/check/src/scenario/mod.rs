//! What a scenario says.

mod cursor;
mod parse;
mod print;

use std::time::Duration;

use lgi_abi::{PatternBuf, TermBuf};

pub(crate) use parse::parse;

#[derive(Default)]
pub(crate) struct Scenario<'a> {
    /// With none there is one controller, and addresses are bare names.
    pub(crate) controllers: Vec<String>,
    pub(crate) laws: Vec<Law>,
    /// Each with its number.
    pub(crate) lines: Vec<(usize, Line<'a>)>,
}

#[derive(Clone)]
pub(crate) struct Law {
    pub(crate) line: usize,
    pub(crate) name: String,
    /// Root first.
    pub(crate) modules: Vec<String>,
    /// Of the last module.
    pub(crate) settings: Vec<Setting>,
}

#[derive(Clone)]
pub(crate) struct Setting {
    pub(crate) line: usize,
    pub(crate) name: String,
    pub(crate) value: String,
}

pub(crate) enum Line<'a> {
    Step(Step),
    Expect(Expectation<'a>),
}

/// Something that happens.
#[derive(Clone, PartialEq)]
pub(crate) enum Step {
    Act(String, Action),
    Wait(Duration),
    Restart,
    /// Lists an endpoint, which from then on takes every release or else refuses it.
    Endpoint {
        name: String,
        refuses: bool,
    },
    /// From here, a message stays in flight until a step moves it.
    Hold,
    /// Ends that.
    Flow,
    /// Moves the oldest message from one agent to another.
    Move {
        fate: Fate,
        from: String,
        to: String,
    },
    Upgrade(Upgrade),
    /// What the hostile level at an agent answers when it is first asked during the next step.
    Propose(String, Vec<PatternBuf>),
}

/// The holder of a key signs one law as another's successor, and operators upgrade.
#[derive(Clone, PartialEq)]
pub(crate) struct Upgrade {
    pub(crate) signer: String,
    pub(crate) old: String,
    /// With none, the successor has the old law's rules under a new id.
    pub(crate) new: Option<String>,
    /// The one controller that upgrades, unless all do.
    pub(crate) at: Option<String>,
}

/// Something that an actor does, and that its law may refuse.
#[derive(Clone, PartialEq)]
pub(crate) enum Action {
    Adopt { law: String, args: TermBuf, certificates: Vec<Certificate> },
    Present(Certificate),
    Send { to: String, message: TermBuf },
    Disconnect,
    Reconnect { password: Option<String> },
}

/// What becomes of a message that is held.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Fate {
    /// The receiver's law rules on it.
    Arrive,
    /// It never arrives, and its sender's law is told at once.
    Fail,
    /// It has had no effect at the receiver, and its sender's law is now told.
    Return,
}

impl Fate {
    const ALL: [Self; 3] = [Self::Arrive, Self::Fail, Self::Return];

    fn word(self) -> &'static str {
        match self {
            Self::Arrive => "arrive",
            Self::Fail => "fail",
            Self::Return => "return",
        }
    }
}

#[derive(Clone, PartialEq)]
pub(crate) struct Certificate {
    pub(crate) authority: String,
    pub(crate) reusable: bool,
    /// Whose key it speaks of, if not the actor's.
    pub(crate) about: Option<String>,
    pub(crate) attributes: Vec<TermBuf>,
}

pub(crate) enum Expectation<'a> {
    Accepted,
    Refused {
        by: Option<&'a str>,
        saying: Option<String>,
    },
    Receives {
        agent: &'a str,
        mail: Option<Mail<'a>>,
    },
    Exists {
        agent: &'a str,
        wanted: bool,
    },
    Has {
        agent: &'a str,
        pattern: PatternBuf,
        wanted: bool,
    },
    Owes {
        agent: &'a str,
        pattern: Option<PatternBuf>,
    },
    /// After every event so far.
    InvariantsHold,
    /// In any event so far.
    NoFaults,
}

pub(crate) struct Mail<'a> {
    pub(crate) pattern: PatternBuf,
    pub(crate) from: Option<&'a str>,
    pub(crate) label: Option<PatternBuf>,
    pub(crate) certified: Option<PatternBuf>,
}

impl Step {
    /// The agents that it names.
    pub(crate) fn parties(&self) -> impl Iterator<Item = &str> {
        let parties = match self {
            Self::Act(from, Action::Send { to, .. }) | Self::Move { from, to, .. } => {
                [Some(from), Some(to)]
            }
            Self::Act(agent, _) | Self::Propose(agent, _) => [Some(agent), None],
            _ => [None, None],
        };
        parties.into_iter().flatten().map(String::as_str)
    }

    /// Puts one agent in another's place among its [parties](Self::parties).
    pub(crate) fn rename(&mut self, old: &str, new: &str) {
        let parties = match self {
            Self::Act(from, Action::Send { to, .. }) | Self::Move { from, to, .. } => {
                vec![from, to]
            }
            Self::Act(agent, _) | Self::Propose(agent, _) => vec![agent],
            _ => Vec::new(),
        };
        parties.into_iter().filter(|name| *name == old).for_each(|name| *name = new.to_owned());
    }

    /// Whether its terms are within the limits.
    pub(crate) fn is_well_formed(&self) -> bool {
        let Self::Act(_, action) = self else { return true };
        let message = if let Action::Send { message, .. } = action { Some(message) } else { None };
        let attributes = action.certificates().iter().flat_map(|it| &it.attributes);
        attributes.chain(message).all(|term| term.as_term().check().is_ok())
    }

    /// Whether it only prepares the community.
    pub(crate) fn is_set_up(&self) -> bool {
        matches!(self, Self::Act(_, Action::Adopt { .. }) | Self::Endpoint { .. })
    }
}

impl Action {
    pub(crate) fn certificates(&self) -> &[Certificate] {
        match self {
            Self::Adopt { certificates, .. } => certificates,
            Self::Present(certificate) => std::slice::from_ref(certificate),
            _ => &[],
        }
    }
}
