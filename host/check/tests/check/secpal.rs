//! The law `secpal`, in Wasm, against an evaluator that grounds every assertion and applies the
//! three rules as they are stated, until nothing more follows.

use std::collections::BTreeSet;

use fastrand::Rng;

use crate::RUNNER;

const POLICIES: u64 = 100;
/// They are all the constants.
const PRINCIPALS: usize = 4;
const VARIABLES: [&str; 3] = ["x", "y", "z"];
const INFINITY: usize = 3;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Term {
    Principal(usize),
    Variable(usize),
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Verb {
    IsGood,
    Likes(Term),
    CanActAs(Term),
    CanSay(usize, Box<Fact>),
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Fact(Term, Verb);

struct Assertion {
    speaker: Term,
    head: Fact,
    conditions: Vec<Fact>,
    /// Two terms, and whether they must be equal or differ.
    constraint: Option<(Term, Term, bool)>,
}

/// A depth, a speaker and a fact.
type Said = BTreeSet<(usize, Term, Fact)>;

#[test]
fn secpal_agrees_with_a_naive_evaluator_on_random_policies() {
    let (mut delegated, mut cut_short) = (0, 0);
    for seed in 0..POLICIES {
        let rng = &mut Rng::with_seed(seed);
        let mut policy: Vec<_> = (0..rng.usize(4..16)).map(|_| Assertion::random(rng)).collect();
        // Chance alone makes few long chains.
        policy.extend((0..PRINCIPALS).map(|from| Assertion::link(rng, from)));
        let text: String = policy.iter().map(|it| it.text()).collect();
        let mut guard = RUNNER.trial("secpal", "guard", 0).unwrap();
        guard.load(&text).unwrap();

        let said = evaluate(&policy);
        let holds = |speaker, fact: &Fact| said.contains(&(INFINITY, speaker, fact.clone()));
        let mut check = |query: String, expected: BTreeSet<String>| {
            let reply = guard.ask(&query).unwrap();
            let mut answers: BTreeSet<_> = reply.answers.iter().map(ToString::to_string).collect();
            answers
                .extend((reply.missing.is_none() && answers.is_empty()).then(|| "yes".to_owned()));
            assert_eq!(answers, expected, "seed {seed}: {query}\n{text}");
            cut_short +=
                reply.steps.iter().filter(|it| it.reason.contains("only at depth")).count();
        };

        // Every plain fact, by queries that leave all but the speaker open.
        let [x, y] = [0, 1].map(Term::Variable);
        for speaker in principals() {
            for verb in [Verb::IsGood, Verb::Likes(y), Verb::CanActAs(y)] {
                let fact = Fact(x, verb);
                let answer = |values: [Term; 3]| match (&fact.1, values.map(|it| it.text())) {
                    (Verb::IsGood, [x, ..]) => format!("x({x})"),
                    (_, [x, y, _]) => format!("{{x: {x}, y: {y}}}"),
                };
                let expected =
                    assignments().filter(|it| holds(speaker, &fact.ground(it))).map(answer);
                check(format!("{} says {}", speaker.text(), fact.text()), expected.collect());
            }
        }

        // An open speaker, and ground facts with and without `can say` and `not`.
        let fact = Fact(Term::Principal(0), Verb::IsGood);
        let speakers =
            principals().filter(|&it| holds(it, &fact)).map(|it| format!("s({})", it.text()));
        check(format!("s says {}", fact.text()), speakers.collect());
        for assertion in &policy {
            let (speaker, values) = (principal(rng), [(); 3].map(|()| principal(rng)));
            let (fact, denied) = (assertion.head.ground(&values), rng.bool());
            let query = format!(
                "{}{} says {}",
                if denied { "not " } else { "" },
                speaker.text(),
                fact.text()
            );
            check(
                query,
                (holds(speaker, &fact) != denied).then(|| "yes".to_owned()).into_iter().collect(),
            );
        }
        let needs_two = |(depth, who, fact): &&(usize, Term, Fact)| {
            *depth == INFINITY && !said.contains(&(1, *who, fact.clone()))
        };
        delegated += said.iter().filter(needs_two).count();
    }
    // The policies must be worth the trouble.
    assert!(delegated > 50 && cut_short > 50, "{delegated} long chains, {cut_short} cut short");
}

fn evaluate(policy: &[Assertion]) -> Said {
    let mut said = Said::new();
    loop {
        let mut next = said.clone();
        for (assertion, values) in
            policy.iter().flat_map(|it| assignments().map(move |values| (it, values)))
        {
            let Assertion { speaker, head, conditions, constraint } = assertion;
            let is_true = constraint
                .is_none_or(|(a, b, equal)| (a.ground(&values) == b.ground(&values)) == equal);
            let is_met = |&depth: &usize| {
                conditions.iter().all(|it| said.contains(&(depth, *speaker, it.ground(&values))))
            };
            next.extend(
                (0..=INFINITY)
                    .filter(|_| is_true)
                    .filter(is_met)
                    .map(|depth| (depth, *speaker, head.ground(&values))),
            );
        }
        for &(depth, a, Fact(b, ref verb)) in &said {
            match *verb {
                Verb::CanSay(k, ref fact) if depth >= 1 => {
                    let less = if depth == INFINITY { INFINITY } else { depth - 1 };
                    if said.contains(&(k.min(less), b, (**fact).clone())) {
                        next.insert((depth, a, (**fact).clone()));
                    }
                }
                Verb::CanActAs(c) => {
                    let of_c = said.iter().filter(|it| (it.0, it.1, it.2.0) == (depth, a, c));
                    next.extend(of_c.map(|it| (depth, a, Fact(b, it.2.1.clone()))));
                }
                _ => {}
            }
        }
        if next == said {
            return said;
        }
        said = next;
    }
}

fn principals() -> impl Iterator<Item = Term> {
    (0..PRINCIPALS).map(Term::Principal)
}

fn principal(rng: &mut Rng) -> Term {
    Term::Principal(rng.usize(..PRINCIPALS))
}

fn assignments() -> impl Iterator<Item = [Term; 3]> {
    principals().flat_map(|x| principals().flat_map(move |y| principals().map(move |z| [x, y, z])))
}

impl Assertion {
    /// From one principal to the next, in a ring.
    fn link(rng: &mut Rng, from: usize) -> Self {
        let fact = Box::new(Fact(Term::Variable(0), Verb::IsGood));
        let head = Fact(
            Term::Principal((from + 1) % PRINCIPALS),
            Verb::CanSay(rng.usize(..=INFINITY), fact),
        );
        Self { speaker: Term::Principal(from), head, conditions: Vec::new(), constraint: None }
    }

    /// One that is safe.
    fn random(rng: &mut Rng) -> Self {
        let conditions = [0, 0, 0, 0, 1, 1, 2][rng.usize(..7)];
        let any: Vec<_> = (0..VARIABLES.len()).map(Term::Variable).collect();
        let conditions: Vec<_> = (0..conditions).map(|_| Fact::random(rng, 0, &any)).collect();
        let mut known: Vec<_> = conditions.iter().flat_map(Fact::variables).collect();
        let nesting = [0, 0, 0, 1, 1, 1, 1, 2, 3][rng.usize(..9)];
        let head = Fact::random(rng, nesting, if nesting == 0 { &known } else { &any });
        known.extend(head.variables());
        let constraint = (rng.usize(..4) == 0)
            .then(|| (Term::random(rng, &known), Term::random(rng, &known), rng.usize(..3) == 0));
        Self { speaker: principal(rng), head, conditions, constraint }
    }

    fn text(&self) -> String {
        let mut text = format!("{} says {}", self.speaker.text(), self.head.text());
        for (index, condition) in self.conditions.iter().enumerate() {
            text += &format!("{} {}", if index == 0 { " if" } else { "," }, condition.text());
        }
        if let Some((a, b, equal)) = self.constraint {
            text += &format!(" where {} {} {}", a.text(), if equal { "=" } else { "!=" }, b.text());
        }
        text + ".\n"
    }
}

impl Fact {
    fn random(rng: &mut Rng, nesting: usize, variables: &[Term]) -> Self {
        let verb = match rng.usize(..8) {
            _ if nesting > 0 => {
                let depth = [0, 0, 1, 2, INFINITY, INFINITY][rng.usize(..6)];
                let delegate = Term::random(rng, &variables[..1]);
                let delegate = if rng.bool() { delegate } else { principal(rng) };
                return Self(
                    delegate,
                    Verb::CanSay(depth, Box::new(Self::random(rng, nesting - 1, variables))),
                );
            }
            0 => Verb::CanActAs(Term::random(rng, variables)),
            1 | 2 => Verb::Likes(Term::random(rng, variables)),
            _ => Verb::IsGood,
        };
        Self(Term::random(rng, variables), verb)
    }

    fn variables(&self) -> Vec<Term> {
        let mut terms = match &self.1 {
            Verb::IsGood => Vec::new(),
            Verb::Likes(term) | Verb::CanActAs(term) => vec![*term],
            Verb::CanSay(_, fact) => fact.variables(),
        };
        terms.push(self.0);
        terms.retain(|it| matches!(it, Term::Variable(_)));
        terms
    }

    fn ground(&self, values: &[Term; 3]) -> Self {
        let verb = match &self.1 {
            Verb::IsGood => Verb::IsGood,
            Verb::Likes(term) => Verb::Likes(term.ground(values)),
            Verb::CanActAs(term) => Verb::CanActAs(term.ground(values)),
            Verb::CanSay(depth, fact) => Verb::CanSay(*depth, Box::new(fact.ground(values))),
        };
        Self(self.0.ground(values), verb)
    }

    fn text(&self) -> String {
        let verb = match &self.1 {
            Verb::IsGood => "is good".to_owned(),
            Verb::Likes(term) => format!("likes {}", term.text()),
            Verb::CanActAs(term) => format!("can act as {}", term.text()),
            Verb::CanSay(INFINITY, fact) => format!("can say∞ {}", fact.text()),
            Verb::CanSay(depth, fact) => format!("can say{depth} {}", fact.text()),
        };
        format!("{} {verb}", self.0.text())
    }
}

impl Term {
    fn random(rng: &mut Rng, variables: &[Self]) -> Self {
        rng.choice(variables)
            .copied()
            .filter(|_| rng.usize(..3) > 0)
            .unwrap_or_else(|| principal(rng))
    }

    fn ground(self, values: &[Self; 3]) -> Self {
        if let Self::Variable(index) = self { values[index] } else { self }
    }

    fn text(self) -> String {
        match self {
            Self::Principal(index) => format!("P{index}"),
            Self::Variable(index) => VARIABLES[index].to_owned(),
        }
    }
}
