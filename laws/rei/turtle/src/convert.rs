//! Triples as statements. Each is a fact, a declaration or a part of a statement, or else an error.

use std::collections::HashSet;

use oxrdf::Literal;
use oxrdf::vocab::xsd;

use crate::Error;
use crate::graph::{Graph, Node, Triple};
use crate::terms::Terms;
use crate::vocabulary::*;

/// Rules, actions and conditions inside one another.
const DEPTH: usize = 24;
/// A shared node is written out at each use, so a short document could stand for a vast one. The
/// output may have this many bytes, and `GROWTH` more for each of the document's.
const OUTPUT_BYTES: usize = 256 * 1024;
const GROWTH: usize = 16;

type Text = Result<String, Error>;

pub(crate) fn all(graph: &Graph, bytes: usize) -> Text {
    let objects = |word| graph.triples.iter().filter(move |it| it.predicate.is(word));
    let mut converter = Converter {
        graph,
        terms: Terms::new(graph),
        rules: objects(HAS).map(|it| &it.object).collect(),
        policies: objects(IN_POLICY).map(|it| &it.object).collect(),
        path: Vec::new(),
        used: HashSet::new(),
        room: bytes.saturating_mul(GROWTH).saturating_add(OUTPUT_BYTES),
    };
    let mut logic = String::new();
    for triple in &graph.triples {
        if let Some(statement) = converter.statement(triple)? {
            logic.extend([&statement, ".\n"]);
        }
    }
    // The outermost is the one to name, and is the one that nothing refers to.
    let inner: HashSet<_> = graph.triples.iter().map(|it| &it.object).collect();
    let is_lost =
        |it: &&Triple| graph.is_part(&it.subject) && !converter.used.contains(&it.subject);
    match graph.triples.iter().filter(is_lost).min_by_key(|it| inner.contains(&it.subject)) {
        Some(lost) => {
            let why = "is no rule that somebody has by policy:PolicyRule, nor a part of one";
            Err(graph.fault(lost, &lost.subject, why))
        }
        None => Ok(logic),
    }
}

/// A method reaches its node by the triple `at`, whose line an error gives.
struct Converter<'a> {
    graph: &'a Graph,
    terms: Terms<'a>,
    rules: HashSet<&'a Node>,
    policies: HashSet<&'a Node>,
    /// The parts that are being written, outermost first.
    path: Vec<&'a Node>,
    used: HashSet<&'a Node>,
    /// Bytes that may still be written.
    room: usize,
}

impl<'a> Converter<'a> {
    fn statement(&mut self, triple: &'a Triple) -> Result<Option<String>, Error> {
        let Triple { subject, predicate, object, .. } = triple;
        let before = self.room;
        let statement = if predicate.is(HAS) {
            self.held(triple)?
        } else if predicate.is(OVERRIDES) {
            self.overrides(triple)?
        } else if let Some(Class::Precedence(modality)) = triple.class() {
            self.part(triple, subject, |this, _| {
                let [actor, action, condition] =
                    this.properties(triple, subject, [ACTOR, ACTION, CONDITION], &[])?;
                Ok(format!("precedence({modality}, {})", this.arguments(actor, action, condition)?))
            })?
        } else if self.graph.is_part(subject) {
            return Ok(None);
        } else if triple.declares_variable() {
            return self.terms.term(triple, subject).map(|_| None);
        } else if predicate.is(TYPE) {
            let member = self.terms.constant(triple, subject)?;
            format!("{}({member})", self.terms.functor(triple, object)?)
        } else {
            let functor = self.terms.functor(triple, predicate)?;
            let subject = self.terms.constant(triple, subject)?;
            format!("{functor}({subject}, {})", self.terms.constant(triple, object)?)
        };
        self.charge(triple, subject, before, statement).map(Some)
    }

    fn held(&mut self, at: &'a Triple) -> Text {
        let (holder, rule) = (self.terms.term(at, &at.subject)?, &at.object);
        let has = self.part(at, rule, |this, class| {
            let extra = &[IN_POLICY, OVERRIDES];
            let (functor, [actor, first, action, condition]) = match class {
                Class::Licence(functor) => {
                    (functor, this.properties(at, rule, [ACTOR, ACTOR, ACTION, CONDITION], extra)?)
                }
                Class::Duty(functor) => {
                    let wanted = [ACTOR, OBLIGED_TO, ACTION, CONDITION];
                    (functor, this.properties(at, rule, wanted, extra)?)
                }
                _ => return Err(this.graph.fault(at, rule, "is not a rule")),
            };
            if this.terms.term(actor, &actor.object)? != holder {
                let [named, holder] =
                    [&actor.object, &at.subject].map(|it| this.graph.describe(it));
                let why = format!("has the policy:actor {named}, and its holder is {holder}");
                return Err(this.graph.fault(actor, rule, &why));
            }
            Ok(format!("has({holder}, {functor}({}))", this.arguments(first, action, condition)?))
        })?;
        match (rule, self.optional(rule, IN_POLICY)?) {
            (Node::Blank(_), None) => Ok(has),
            (_, None) => Ok(format!("rule({}, {has})", self.terms.rule(at, rule)?)),
            (_, Some(policy)) => {
                let name = self.terms.rule(policy, rule)?;
                Ok(format!("rule({name}, {}, {has})", self.terms.constant(policy, &policy.object)?))
            }
        }
    }

    /// A name that matches nothing would leave the conflict to the default, and nobody would know.
    fn overrides(&mut self, at: &'a Triple) -> Text {
        let (winner, loser) = (&at.subject, &at.object);
        let both = |set: &HashSet<_>| set.contains(winner) && set.contains(loser);
        let (winner, loser) = if both(&self.rules) {
            (self.terms.rule(at, winner)?, self.terms.rule(at, loser)?)
        } else if both(&self.policies) {
            (self.terms.constant(at, winner)?, self.terms.constant(at, loser)?)
        } else {
            let loser = self.graph.describe(loser);
            let why = format!("and {loser} are neither two rules that are held nor two policies");
            return Err(self.graph.fault(at, winner, &why));
        };
        Ok(format!("overrides({winner}, {loser})"))
    }

    fn arguments(&mut self, who: &'a Triple, action: &'a Triple, condition: &'a Triple) -> Text {
        let who = self.terms.term(who, &who.object)?;
        Ok(format!("{who}, {}, {}", self.action(action)?, self.condition(condition)?))
    }

    fn action(&mut self, at: &'a Triple) -> Text {
        let node = &at.object;
        if !self.graph.is_part(node) {
            return self.action_name(at);
        }
        self.part(at, node, |this, class| match class {
            Class::Action => {
                let [name] = this.properties(at, node, [ACTION_NAME], &[])?;
                this.action_name(name)
            }
            Class::TwoActions(functor) => {
                let [first, second] = this.properties(at, node, [FIRST, SECOND], &[])?;
                Ok(format!("{functor}({}, {})", this.action(first)?, this.action(second)?))
            }
            Class::OneAction(functor) => {
                let [operand] = this.properties(at, node, [OPERAND], &[])?;
                Ok(format!("{functor}({})", this.action(operand)?))
            }
            Class::Delegate => {
                let [operand] = this.properties(at, node, [OPERAND], &[])?;
                Ok(format!("delegate({})", this.delegated(operand)?))
            }
            _ => Err(this.graph.fault(at, node, "is not an action")),
        })
    }

    fn action_name(&mut self, at: &'a Triple) -> Text {
        match &at.object {
            Node::Literal(literal) if literal.datatype() != xsd::STRING => {
                Err(self.graph.fault(at, &at.object, "is not plain text, so it names no action"))
            }
            node => self.terms.term(at, node),
        }
    }

    fn delegated(&mut self, at: &'a Triple) -> Text {
        let node = &at.object;
        self.part(at, node, |this, class| {
            let (functor, first) = match class {
                Class::Licence(functor @ "right") => (functor, ACTOR),
                Class::Duty(functor @ "obligation") => (functor, OBLIGED_TO),
                _ => {
                    return Err(this.graph.fault(at, node, "is neither a right nor an obligation"));
                }
            };
            let [first, action, condition] =
                this.properties(at, node, [first, ACTION, CONDITION], &[])?;
            Ok(format!("{functor}({})", this.arguments(first, action, condition)?))
        })
    }

    fn condition(&mut self, at: &'a Triple) -> Text {
        let node = &at.object;
        if *node == Node::Literal(Literal::from(true)) {
            return Ok("true".to_owned());
        }
        self.part(at, node, |this, class| match class {
            Class::Statement => {
                let [subject, predicate, object] =
                    this.properties(at, node, [SUBJECT, PREDICATE, OBJECT], &[])?;
                let subject = this.terms.term(subject, &subject.object)?;
                if predicate.object.is(TYPE) {
                    return Ok(format!(
                        "{}({subject})",
                        this.terms.functor(object, &object.object)?
                    ));
                }
                let functor = this.terms.functor(predicate, &predicate.object)?;
                Ok(format!("{functor}({subject}, {})", this.terms.term(object, &object.object)?))
            }
            Class::TwoConditions(operator) => {
                let [first, second] = this.properties(at, node, [FIRST, SECOND], &[])?;
                Ok(format!("({}{operator}{})", this.condition(first)?, this.condition(second)?))
            }
            Class::Not => {
                let [operand] = this.properties(at, node, [OPERAND], &[])?;
                Ok(format!("not({})", this.condition(operand)?))
            }
            _ => Err(this.graph.fault(at, node, "is not a condition")),
        })
    }

    /// Writes a part of a rule by its class, within the limits.
    fn part(
        &mut self,
        at: &Triple,
        node: &'a Node,
        write: impl FnOnce(&mut Self, Class) -> Text,
    ) -> Text {
        let graph = self.graph;
        let fault = |why: &str| graph.fault(at, node, why);
        if self.path.contains(&node) {
            return Err(fault("is a part of itself"));
        }
        if self.path.len() >= DEPTH {
            return Err(fault(&format!("is nested more than {DEPTH} deep")));
        }
        let class = self.optional(node, TYPE)?.and_then(Triple::class);
        let class = class.ok_or_else(|| fault("has no rdf:type from the policy vocabulary"))?;
        let before = self.room;
        self.used.insert(node);
        self.path.push(node);
        let text = write(self, class)?;
        self.path.pop();
        self.charge(at, node, before, text)
    }

    /// `before` is the room that there was before any of `text`, whose own parts are charged already.
    fn charge(&mut self, at: &Triple, node: &Node, before: usize, text: String) -> Text {
        let why = "makes the policy too large, as a shared node is written out at each use";
        self.room =
            before.checked_sub(text.len()).ok_or_else(|| self.graph.fault(at, node, why))?;
        Ok(text)
    }

    /// The one triple for each of `wanted`. The node may have no others but its type and `extra`.
    fn properties<const N: usize>(
        &self,
        at: &'a Triple,
        node: &Node,
        wanted: [&str; N],
        extra: &[&str],
    ) -> Result<[&'a Triple; N], Error> {
        let is_known = |word| word == TYPE || wanted.contains(&word) || extra.contains(&word);
        if let Some(odd) =
            self.graph.about(node).find(|it| !it.predicate.word().is_some_and(is_known))
        {
            let why = format!("cannot have {} here", self.graph.describe(&odd.predicate));
            return Err(self.graph.fault(odd, node, &why));
        }
        let mut found = [at; N];
        for (place, word) in found.iter_mut().zip(wanted) {
            let missing = || self.graph.fault(at, node, &format!("has no {word}"));
            *place = self.optional(node, word)?.ok_or_else(missing)?;
        }
        Ok(found)
    }

    fn optional(&self, node: &Node, word: &str) -> Result<Option<&'a Triple>, Error> {
        let mut all = self.graph.about(node).filter(|it| it.predicate.is(word));
        match (all.next(), all.next()) {
            (_, Some(again)) => Err(self.graph.fault(again, node, &format!("has {word} twice"))),
            (only, None) => Ok(only),
        }
    }
}
