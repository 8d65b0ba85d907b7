//! Writes laws and steps as the lines that would be read as them.

use std::fmt::{self, Display, Formatter};

use lgi_abi::TermBuf;

use super::{Action, Certificate, Law, Setting, Step, Upgrade};

impl Display for Law {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "law {} =", self.name)?;
        for path in &self.modules {
            let is_plain = |c: char| c.is_alphanumeric() || "-_./:()+".contains(c);
            match path.chars().all(is_plain) {
                true => write!(f, " {path}")?,
                false => write!(f, " {}", serde_json::Value::from(path.as_str()))?,
            }
        }
        let set = |Setting { name, value, .. }: &Setting| {
            write!(f, "\nset {} {name} = {value}", self.name)
        };
        self.settings.iter().try_for_each(set)
    }
}

impl Display for Step {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Act(agent, action) => write!(f, "{agent} {action}"),
            Self::Wait(time) => write!(f, "wait {}", humantime::format_duration(*time)),
            Self::Restart => f.write_str("restart"),
            Self::Endpoint { name, refuses: false } => write!(f, "endpoint {name}"),
            Self::Endpoint { name, refuses: true } => write!(f, "endpoint {name} refuses"),
            Self::Upgrade(Upgrade { signer, old, new, at }) => {
                write!(f, "{signer} upgrades {old}")?;
                new.iter().try_for_each(|new| write!(f, " to {new}"))?;
                at.iter().try_for_each(|controller| write!(f, " at {controller}"))
            }
            Self::Hold => f.write_str("hold"),
            Self::Flow => f.write_str("flow"),
            Self::Move { fate, from, to } => write!(f, "{} {from} -> {to}", fate.word()),
            Self::Propose(agent, operations) => {
                write!(f, "{agent} proposes {}", commas(operations))
            }
        }
    }
}

impl Display for Action {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Adopt { law, args, certificates } => {
                write!(f, "adopts {law}")?;
                if *args != TermBuf::default() {
                    write!(f, " given {args}")?;
                }
                let words = ["with"].into_iter().chain(std::iter::repeat("and"));
                words.zip(certificates).try_for_each(|(word, it)| write!(f, " {word} {it}"))
            }
            Self::Present(certificate) => write!(f, "presents {certificate}"),
            Self::Send { to, message } => write!(f, "-> {to}: {message}"),
            Self::Disconnect => f.write_str("disconnects"),
            Self::Reconnect { password: None } => f.write_str("reconnects"),
            Self::Reconnect { password: Some(it) } => {
                write!(f, "reconnects with {}", TermBuf::text(it))
            }
        }
    }
}

impl Display for Certificate {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", if self.reusable { "reusable " } else { "" }, self.authority)?;
        self.about.iter().try_for_each(|subject| write!(f, " about {subject}"))?;
        write!(f, ": {}", commas(&self.attributes))
    }
}

fn commas(items: &[impl Display]) -> String {
    items.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ")
}
