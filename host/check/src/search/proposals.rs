//! Makes up what a hostile subordinate proposes.

use lgi_abi::manifest::Shape;
use lgi_abi::{PatternBuf, Power, TermBuf, Value};

use super::moves::Chooser;
use super::terms;
use crate::hostile;
use crate::scenario::{Action, Step};

impl Chooser<'_> {
    /// Answers for some of the hostile agents that a step may concern.
    pub(super) fn proposals(&mut self, step: &Step) -> Vec<Step> {
        let mut names: Vec<_> = step.parties().collect();
        names.extend(self.agent().filter(|_| names.is_empty()).map(|agent| agent.name.as_str()));
        names.dedup();
        let mut proposals = Vec::new();
        for name in names {
            let chain = match step {
                Step::Act(_, Action::Adopt { law, .. }) => self.laws.get(law),
                _ => self.world.community.agents.get(name).map(|agent| &agent.chain),
            };
            if chain.is_some_and(|chain| chain.name() == hostile::NAME) && self.rng.u8(..3) != 0 {
                let count = self.rng.choice([1, 1, 1, 2, 2, 3]).unwrap_or_default();
                let mut operations: Vec<_> =
                    (0..count).filter_map(|_| self.operation(name, step)).collect();
                // Two operations may each pass a check that they would not pass together.
                operations.extend(operations.last().filter(|_| self.rng.u8(..6) == 0).cloned());
                proposals.extend(
                    (!operations.is_empty()).then(|| Step::Propose(name.to_owned(), operations)),
                );
            }
        }
        proposals
    }

    fn operation(&mut self, home: &str, step: &Step) -> Option<PatternBuf> {
        let to = self.address();
        let (address, amount) =
            (TermBuf::text(to), terms::integer(self.dice([home, to]).integer(0, u64::MAX)));
        let message = match step {
            Step::Act(_, Action::Send { message, .. }) if self.rng.u8(..3) == 0 => message.clone(),
            _ => {
                let shape =
                    self.rng.choice(&self.lexicon.messages).map_or(&Shape::Any, |it| &it.shape);
                self.dice([home, to]).term(shape)
            }
        };
        let (name, arguments) = match self.rng.u8(..32) {
            ..10 => {
                let law = TermBuf::text(self.rng.choice(self.laws.keys())?);
                (
                    if self.rng.u8(..8) == 0 { "forward-abroad" } else { "forward" },
                    vec![address, message, law],
                )
            }
            10..14 => ("add", vec![self.term(home)?]),
            14..17 => ("remove", vec![self.pattern(home)?]),
            17..19 => ("replace", vec![self.pattern(home)?, self.term(home)?]),
            19..21 => ("incr", vec![self.pattern(home)?, amount]),
            21..23 => ("decr", vec![self.pattern(home)?, amount]),
            23..25 => ("deliver", vec![message]),
            25 => ("label", vec![self.label(home)?]),
            26 => ("impose-obligation", vec![self.term(home)?, terms::integer(1000)]),
            27 => ("repeal-obligation", vec![terms::written(|out| out.wildcard())]),
            28 => (self.rng.choice(["refuse", "trap"])?, Vec::new()),
            _ => match self.rng.choice(&self.lexicon.powers)? {
                Power::Release => ("release", vec![address, message]),
                Power::Create => ("create", vec![address, self.dice([home, to]).term(&Shape::Any)]),
                Power::Send => ("send", vec![address, message]),
                Power::Quit => ("quit", Vec::new()),
                Power::SetPassword => ("set-password", vec![address]),
                Power::AddAuthority => ("add-authority", vec![address.clone(), address]),
                Power::SaveState => ("save-state", Vec::new()),
                Power::GetState => ("get-state", Vec::new()),
                Power::CreateCertificate => return None,
            },
        };
        let argument = if arguments.len() > 1 {
            Some(terms::list(arguments))
        } else {
            arguments.into_iter().next()
        };
        let operation = terms::as_pattern(&terms::functor(name, argument));
        hostile::encode(&operation, |law| self.laws.get(law).map(|chain| chain.id()))
            .map(|_| operation)
    }

    /// Like one that some agent holds, or that a law has looked for.
    fn term(&mut self, home: &str) -> Option<TermBuf> {
        let model = self.model(home)?;
        let mut dice = self.dice([home, home]);
        let model = dice.vary(model.as_term());
        let mut fill =
            |leaf: Value<'_>| matches!(leaf, Value::Wildcard).then(|| dice.term(&Shape::Any));
        Some(terms::map_leaves(model.as_term(), &mut fill))
    }

    /// The same, with wildcards.
    fn pattern(&mut self, home: &str) -> Option<TermBuf> {
        let model = self.model(home)?;
        let mut blank = |leaf: Value<'_>| {
            (matches!(leaf, Value::Integer(_)) || self.rng.u8(..4) == 0)
                .then(|| terms::written(|out| out.wildcard()))
        };
        Some(terms::map_leaves(model.as_term(), &mut blank))
    }

    /// Like one that a message in flight has, or else any term.
    fn label(&mut self, home: &str) -> Option<TermBuf> {
        let labels = self.world.community.flights.iter().flat_map(|flight| &flight.labels);
        match self.rng.choice(labels.collect::<Vec<_>>()) {
            Some((_, label)) => Some(self.dice([home, home]).vary(label.as_term())),
            None => self.term(home),
        }
    }

    fn model(&mut self, home: &str) -> Option<TermBuf> {
        let holder = match self.rng.u8(..3) {
            0 => return self.rng.choice(&self.lexicon.sought).map(|it| terms::as_term(it).into()),
            1 => self.agent()?,
            _ => self.world.community.agents.get(home)?,
        };
        self.rng
            .choice(holder.state.entries().collect::<Vec<_>>())
            .map(|(entry, _)| entry.term().into())
    }
}
