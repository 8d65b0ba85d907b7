//! Reads a scenario, and checks that each name it uses was introduced above.

use std::collections::BTreeSet;

use super::cursor::Cursor;
use super::{Action, Certificate, Expectation, Law, Mail, Scenario, Setting, Step};
use crate::{Flaw, FlawKind};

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
}

impl<'a> Parser<'a> {
    fn statement(&mut self, line: &mut Cursor<'a>) -> Result<(), Flaw> {
        let start = *line;
        let first =
            line.name("`law`, `set`, `expect`, `wait`, `restart`, `endpoint` or an agent")?;
        // The second word decides, so that an agent may be called `law`.
        let step = if line.sign("->") {
            let to = line.name("the receiver")?;
            line.need(":")?;
            Step::Act(self.known(start, first)?, Action::Send { to, message: line.term()? })
        } else if line.word("adopts") {
            self.introduce(start, first)?;
            let law = self.law(line)?.name;
            let args = line.word("given").then(|| line.term()).transpose()?.unwrap_or_default();
            let mut certificates = Vec::new();
            while line.word(if certificates.is_empty() { "with" } else { "and" }) {
                certificates.push(certificate(line)?);
            }
            Step::Act(first, Action::Adopt { law, args, certificates })
        } else if line.word("presents") {
            Step::Act(self.known(start, first)?, Action::Present(certificate(line)?))
        } else if line.word("disconnects") {
            Step::Act(self.known(start, first)?, Action::Disconnect)
        } else if line.word("reconnects") {
            let password = line.word("with").then(|| line.text()).transpose()?;
            Step::Act(self.known(start, first)?, Action::Reconnect { password })
        } else {
            match first {
                "law" => return self.define(line),
                "set" => return self.set(line),
                "expect" => Step::Expect(self.expectation(line)?),
                "restart" => Step::Restart,
                "endpoint" => {
                    let (at, name) = (*line, line.name("a name for the endpoint")?);
                    if self.agents.contains(name) {
                        return Err(at.error(format!("{name} is an agent")));
                    }
                    self.endpoints.insert(name);
                    Step::Endpoint { name, refuses: line.word("refuses") }
                }
                "wait" => {
                    let (at, what) = (*line, "a time such as `90m` or `1d 12h`");
                    let time = humantime::parse_duration(line.rest(what)?);
                    Step::Wait(time.map_err(|_| at.expected(what))?)
                }
                _ if self.agents.contains(first) => {
                    return Err(
                        line.expected("`->`, `adopts`, `presents`, `disconnects` or `reconnects`")
                    );
                }
                _ => {
                    let known = "`law`, `set`, `expect`, `wait`, `restart`, `endpoint`, or `AGENT adopts LAW`";
                    return Err(start.expected(known));
                }
            }
        };
        self.scenario.steps.push((line.line, step));
        Ok(())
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
        self.scenario.laws.push(Law { line: line.line, name, modules, settings: Vec::new() });
        Ok(())
    }

    fn set(&mut self, line: &mut Cursor<'a>) -> Result<(), Flaw> {
        let (start, running) = (*line, !self.scenario.steps.is_empty());
        let (law, at, name) = (self.law(line)?, *line, line.name("a setting")?);
        if let Some(earlier) = law.settings.iter().find(|setting| setting.name == name) {
            return Err(at.error(format!("line {} has already set {name}", earlier.line)));
        }
        line.need("=")?;
        law.settings.push(Setting { line: line.line, name, value: line.rest("a value")? });
        let name = law.name;
        let adopts = |(_, step): &(_, Step<'_>)| matches!(step, Step::Act(_, Action::Adopt { law, .. }) if *law == name);
        if running && self.scenario.steps.iter().any(adopts) {
            return Err(start.error(format!("a setting is part of {name}; set it before adopting")));
        }
        Ok(())
    }

    fn expectation(&mut self, line: &mut Cursor<'a>) -> Result<Expectation<'a>, Flaw> {
        let (at, agent) = (*line, line.name("`refused`, `accepted` or an agent")?);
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
                    "accepted" => Ok(Expectation::Accepted),
                    "refused" => Ok(Expectation::Refused {
                        by: line.word("by").then(|| line.name("a module's name")).transpose()?,
                        saying: line.sign(":").then(|| line.text()).transpose()?,
                    }),
                    _ if self.agents.contains(agent) => Err(line
                        .expected("`receives`, `has`, `lacks`, `owes`, `exists` or `is absent`")),
                    _ => Err(at.expected("`refused`, `accepted` or an agent")),
                };
            };
        self.known(at, agent).map(|_| expectation)
    }

    fn law(&mut self, line: &mut Cursor<'a>) -> Result<&mut Law<'a>, Flaw> {
        let (at, name) = (*line, line.name("a law")?);
        let law = self.scenario.laws.iter_mut().find(|law| law.name == name);
        law.ok_or_else(|| at.error(format!("no line above says `law {name} = MODULE...`")))
    }

    fn introduce(&mut self, at: Cursor<'a>, agent: &'a str) -> Result<(), Flaw> {
        if self.endpoints.contains(agent) {
            return Err(at.error(format!("{agent} is an endpoint")));
        }
        self.agents.insert(agent);
        Ok(())
    }

    fn known(&self, at: Cursor<'a>, agent: &'a str) -> Result<&'a str, Flaw> {
        let unknown = || {
            at.error(format!("no line above says `{agent} adopts LAW` or `expect {agent} exists`"))
        };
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
        from: line.word("from").then(|| line.name("the sender")).transpose()?,
        label: line.word("labelled").then(|| line.pattern()).transpose()?,
        certified: line.word("certified").then(|| line.pattern()).transpose()?,
    })
}

fn certificate<'a>(line: &mut Cursor<'a>) -> Result<Certificate<'a>, Flaw> {
    let reusable = line.word("reusable");
    let authority = line.name("an authority")?;
    let about = line.word("about").then(|| line.name("whom it is about")).transpose()?;
    line.need(":")?;
    let mut attributes = vec![line.term()?];
    while line.sign(",") {
        attributes.push(line.term()?);
    }
    Ok(Certificate { authority, reusable, about, attributes })
}
