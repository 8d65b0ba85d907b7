//! Reads a scenario, and checks that each name it uses was introduced above.

use std::collections::BTreeSet;
use std::slice;

use lgi_abi::{LawId, PatternBuf};

use super::cursor::Cursor;
use super::{
    Action, Certificate, Expectation, Fate, Law, Line, Mail, Scenario, Setting, Step, Upgrade,
};
use crate::cast::controller_of;
use crate::{Flaw, FlawKind, hostile};

const KEYWORDS: &str = "`law`, `set`, `expect`, `controllers`, `wait`, `restart`, `endpoint`, `hold`, `flow`, `arrive`, `fail`, `return`";

/// The most that a scenario has. Each is linked to every other.
const CONTROLLERS: usize = 8;

pub(crate) fn parse(text: &str) -> Result<Scenario<'_>, Flaw> {
    let mut parser = Parser::default();
    for (number, line) in (1..).zip(text.lines()) {
        let mut line = Cursor::new(number, line);
        if !line.is_done() {
            parser.statement(&mut line)?;
        }
        if !line.is_done() {
            return Err(line.expected("the end of the line"));
        }
    }
    if parser.scenario.laws.is_empty() {
        return Err(FlawKind::Unusable.at(1, "a scenario starts with `law NAME = MODULE...`"));
    }
    Ok(parser.scenario)
}

#[derive(Default)]
struct Parser<'a> {
    scenario: Scenario<'a>,
    agents: BTreeSet<&'a str>,
    endpoints: BTreeSet<&'a str>,
    holding: bool,
}

impl<'a> Parser<'a> {
    fn statement(&mut self, line: &mut Cursor<'a>) -> Result<(), Flaw> {
        let (start, first) = (*line, line.address(&format!("{KEYWORDS} or an agent"))?);
        // The second word decides, so that an agent may be called `law`.
        let statement = match self.deed(start, first, line)? {
            Some(step) => Line::Step(step),
            None if first == "controllers" => return self.name_controllers(start, line),
            None if first == "law" => return self.define(line),
            None if first == "set" => return self.set(line),
            None if first == "expect" => Line::Expect(self.expectation(line)?),
            None => Line::Step(self.step(start, first, line)?),
        };
        self.scenario.lines.push((line.line, statement));
        Ok(())
    }

    /// A line that starts with an agent, if this is one.
    fn deed(
        &mut self,
        start: Cursor<'a>,
        agent: &'a str,
        line: &mut Cursor<'a>,
    ) -> Result<Option<Step>, Flaw> {
        let action = if line.sign("->") {
            let to = line.addressee()?.to_owned();
            line.need(":")?;
            Action::Send { to, message: line.term()? }
        } else if line.word("adopts") {
            self.introduce(start, agent)?;
            let law = self.law(line)?.name.clone();
            let args = line.word("given").then(|| line.term()).transpose()?.unwrap_or_default();
            let mut certificates = Vec::new();
            while line.word(if certificates.is_empty() { "with" } else { "and" }) {
                certificates.push(certificate(line)?);
            }
            Action::Adopt { law, args, certificates }
        } else if line.word("presents") {
            Action::Present(certificate(line)?)
        } else if line.word("disconnects") {
            Action::Disconnect
        } else if line.word("reconnects") {
            Action::Reconnect { password: line.word("with").then(|| line.text()).transpose()? }
        } else if line.word("upgrades") {
            let old = self.law(line)?.name.clone();
            let new = line.word("to").then(|| self.law(line).map(|it| it.name.clone()));
            let new = new.transpose()?;
            let at = line.word("at").then(|| self.controller(line)).transpose()?;
            if new.is_none() && at.is_none() && !line.is_done() {
                return Err(line.expected("`to`"));
            }
            if let Some(controller) = controller_of(agent) {
                return Err(start.error(format!(
                    "a signer is at no controller; end the line with `at {controller}`"
                )));
            }
            return Ok(Some(Step::Upgrade(Upgrade { signer: agent.to_owned(), old, new, at })));
        } else if line.word("proposes") {
            self.check_address(start, agent)?;
            return Ok(Some(Step::Propose(
                agent.to_owned(),
                commas(line, |line| self.operation(line))?,
            )));
        } else {
            return Ok(None);
        };
        Ok(Some(Step::Act(self.known(start, agent)?.to_owned(), action)))
    }

    fn step(
        &mut self,
        start: Cursor<'a>,
        first: &'a str,
        line: &mut Cursor<'a>,
    ) -> Result<Step, Flaw> {
        Ok(match first {
            "restart" => Step::Restart,
            "hold" | "flow" => {
                self.holding = first == "hold";
                if self.holding { Step::Hold } else { Step::Flow }
            }
            "endpoint" => {
                let (at, name) = (*line, line.name("a name for the endpoint")?);
                if self.agents.contains(name) {
                    return Err(at.error(format!("{name} is an agent")));
                }
                self.endpoints.insert(name);
                Step::Endpoint { name: name.to_owned(), refuses: line.word("refuses") }
            }
            "wait" => {
                let (at, what) = (*line, "a time such as `90m` or `1d 12h`");
                let time = humantime::parse_duration(line.rest(what)?);
                Step::Wait(time.map_err(|_| at.expected(what))?)
            }
            _ if let Some(fate) = Fate::ALL.into_iter().find(|fate| fate.word() == first) => {
                let (at, from) = (*line, line.address("the sender")?.to_owned());
                self.check_address(at, &from)?;
                line.need("->")?;
                // It may be an endpoint that is not listed, or be at a controller that is no peer.
                let to = line.address("the receiver")?.to_owned();
                if !self.holding {
                    return Err(
                        start.error("nothing stays in flight unless a line above says `hold`")
                    );
                }
                Step::Move { fate, from, to }
            }
            _ if self.agents.contains(first) => {
                return Err(line.expected(
                    "`->`, `adopts`, `presents`, `disconnects`, `reconnects`, `upgrades` or `proposes`",
                ));
            }
            _ => return Err(start.expected(&format!("{KEYWORDS}, or `AGENT adopts LAW`"))),
        })
    }

    fn operation(&self, line: &mut Cursor<'a>) -> Result<PatternBuf, Flaw> {
        let (at, operation) = (*line, line.pattern()?);
        let is_law = |name: &str| self.scenario.laws.iter().any(|law| law.name == name);
        let id = |name: &str| is_law(name).then_some(LawId([0; 32]));
        match hostile::prompt(slice::from_ref(&operation), id) {
            Some(_) => Ok(operation),
            None => {
                Err(at.expected("an operation such as `add(TERM)` or `forward(AGENT, TERM, LAW)`"))
            }
        }
    }

    fn name_controllers(&mut self, start: Cursor<'a>, line: &mut Cursor<'a>) -> Result<(), Flaw> {
        if !self.scenario.controllers.is_empty() || !self.scenario.lines.is_empty() {
            return Err(start.error("one `controllers` line comes before anything happens"));
        }
        for (at, name) in commas(line, |line| Ok((*line, line.name("a controller")?)))? {
            let known = &mut self.scenario.controllers;
            if known.iter().any(|it| it == name) {
                return Err(at.error(format!("there is a controller {name} already")));
            }
            if known.len() == CONTROLLERS {
                return Err(at.error(format!("a scenario has at most {CONTROLLERS} controllers")));
            }
            known.push(name.to_owned());
        }
        Ok(())
    }

    fn controller(&self, line: &mut Cursor<'a>) -> Result<String, Flaw> {
        let (at, name) = (*line, line.name("a controller")?);
        self.check_controller(at, name).map(|()| name.to_owned())
    }

    fn check_controller(&self, at: Cursor<'a>, name: &str) -> Result<(), Flaw> {
        if self.scenario.controllers.iter().any(|it| it == name) {
            return Ok(());
        }
        Err(at.error(format!("no `controllers` line above names {name}")))
    }

    /// Checks that an agent could have this address.
    fn check_address(&self, at: Cursor<'a>, agent: &str) -> Result<(), Flaw> {
        match (controller_of(agent), self.scenario.controllers.first()) {
            (Some(controller), _) => self.check_controller(at, controller),
            (None, Some(first)) => Err(at.error(format!(
                "with `controllers` an agent goes by its address, such as {agent}@{first}"
            ))),
            (None, None) => Ok(()),
        }
    }

    fn define(&mut self, line: &mut Cursor<'a>) -> Result<(), Flaw> {
        let (at, name) = (*line, line.name("a name for the law")?);
        if let Some(earlier) = self.scenario.laws.iter().find(|law| law.name == name) {
            return Err(at.error(format!("line {} has already defined {name}", earlier.line)));
        }
        line.need("=")?;
        let mut modules = vec![line.path()?];
        while !line.is_done() {
            modules.push(line.path()?);
        }
        self.scenario.laws.push(Law {
            line: line.line,
            name: name.to_owned(),
            modules,
            settings: Vec::new(),
        });
        Ok(())
    }

    fn set(&mut self, line: &mut Cursor<'a>) -> Result<(), Flaw> {
        let start = *line;
        let (law, at, name) = (self.law(line)?, *line, line.name("a setting")?);
        if let Some(earlier) = law.settings.iter().find(|setting| setting.name == name) {
            return Err(at.error(format!("line {} has already set {name}", earlier.line)));
        }
        line.need("=")?;
        let (name, value) = (name.to_owned(), line.rest("a value")?.to_owned());
        law.settings.push(Setting { line: line.line, name, value });
        let name = law.name.clone();
        let adopts = |(_, line): &(_, Line<'_>)| matches!(line, Line::Step(Step::Act(_, Action::Adopt { law, .. })) if *law == name);
        if self.scenario.lines.iter().any(adopts) {
            return Err(start.error(format!("a setting is part of {name}; set it before adopting")));
        }
        Ok(())
    }

    fn expectation(&mut self, line: &mut Cursor<'a>) -> Result<Expectation<'a>, Flaw> {
        let what = "`refused`, `accepted`, `invariants hold`, `no faults` or an agent";
        let (at, agent) = (*line, line.address(what)?);
        let expectation =
            if line.word("receives") {
                let expectation = Expectation::Receives { agent, mail: something(line, mail)? };
                if self.endpoints.contains(agent) {
                    return Ok(expectation);
                }
                expectation
            } else if line.word("exists") {
                // This is how a scenario comes to know an agent that a law has created.
                self.introduce(at, agent)?;
                Expectation::Exists { agent, wanted: true }
            } else if line.word("is") {
                line.need("absent")?;
                self.check_address(at, agent)?;
                return Ok(Expectation::Exists { agent, wanted: false });
            } else if line.word("has") {
                Expectation::Has { agent, pattern: line.pattern()?, wanted: true }
            } else if line.word("lacks") {
                Expectation::Has { agent, pattern: line.pattern()?, wanted: false }
            } else if line.word("owes") {
                Expectation::Owes { agent, pattern: something(line, Cursor::pattern)? }
            } else {
                return match agent {
                    "accepted" | "refused" if self.agents.is_empty() => {
                        Err(at.error("nothing has been adopted or sent yet"))
                    }
                    "invariants" if line.word("hold") => Ok(Expectation::InvariantsHold),
                    "no" if line.word("faults") => Ok(Expectation::NoFaults),
                    "accepted" => Ok(Expectation::Accepted),
                    "refused" => Ok(Expectation::Refused {
                        by: line.word("by").then(|| line.name("a module's name")).transpose()?,
                        saying: line.sign(":").then(|| line.text()).transpose()?,
                    }),
                    _ if self.agents.contains(agent) => Err(line
                        .expected("`receives`, `has`, `lacks`, `owes`, `exists` or `is absent`")),
                    _ => Err(at.expected(what)),
                };
            };
        self.known(at, agent).map(|_| expectation)
    }

    fn law(&mut self, line: &mut Cursor<'a>) -> Result<&mut Law, Flaw> {
        let (at, name) = (*line, line.name("a law")?);
        let law = self.scenario.laws.iter_mut().find(|law| law.name == name);
        law.ok_or_else(|| at.error(format!("no line above says `law {name} = MODULE...`")))
    }

    fn introduce(&mut self, at: Cursor<'a>, agent: &'a str) -> Result<(), Flaw> {
        if self.endpoints.contains(agent) {
            return Err(at.error(format!("{agent} is an endpoint")));
        }
        self.check_address(at, agent)?;
        self.agents.insert(agent);
        Ok(())
    }

    fn known(&self, at: Cursor<'a>, agent: &'a str) -> Result<&'a str, Flaw> {
        let unknown = || {
            at.error(format!("no line above says `{agent} adopts LAW` or `expect {agent} exists`"))
        };
        self.check_address(at, agent)?;
        self.agents.get(agent).copied().ok_or_else(unknown)
    }
}

/// `nothing`, or what `read` reads.
fn something<'a, T>(
    line: &mut Cursor<'a>,
    read: impl FnOnce(&mut Cursor<'a>) -> Result<T, Flaw>,
) -> Result<Option<T>, Flaw> {
    let mut ahead = *line;
    if ahead.word("nothing") && ahead.is_done() {
        *line = ahead;
        return Ok(None);
    }
    read(line).map(Some)
}

fn mail<'a>(line: &mut Cursor<'a>) -> Result<Mail<'a>, Flaw> {
    Ok(Mail {
        pattern: line.pattern()?,
        from: line.word("from").then(|| line.address("the sender")).transpose()?,
        label: line.word("labelled").then(|| line.pattern()).transpose()?,
        certified: line.word("certified").then(|| line.pattern()).transpose()?,
    })
}

fn certificate(line: &mut Cursor<'_>) -> Result<Certificate, Flaw> {
    let reusable = line.word("reusable");
    let authority = line.name("an authority")?.to_owned();
    let about = line.word("about").then(|| line.address("whom it is about")).transpose()?;
    line.need(":")?;
    let attributes = commas(line, Cursor::term)?;
    Ok(Certificate { authority, reusable, about: about.map(str::to_owned), attributes })
}

/// One or more of what `read` reads.
fn commas<'a, T>(
    line: &mut Cursor<'a>,
    read: impl Fn(&mut Cursor<'a>) -> Result<T, Flaw>,
) -> Result<Vec<T>, Flaw> {
    let mut items = vec![read(line)?];
    while line.sign(",") {
        items.push(read(line)?);
    }
    Ok(items)
}
