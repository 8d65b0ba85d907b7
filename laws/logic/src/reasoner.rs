//! What a policy language must do, and what follows for all of them.

use rustc_hash::FxHashSet;

use crate::{
    Bindings, Book, Error, Judge, Key, Origin, Proof, Reason, Slot, Stamp, Term, Text, Verdict,
};

/// One statement of some text.
#[derive(Clone, Copy, Debug)]
pub struct Statement {
    /// What it says.
    pub term: Term,
    /// As it was written, without comments or line breaks.
    pub text: Text,
    /// Where it starts, in bytes.
    pub(crate) offset: usize,
}

/// A condition, and the variables whose values are wanted.
#[derive(Clone, Debug)]
pub struct Query {
    /// The condition.
    pub condition: Term,
    /// The variables.
    pub unknowns: Vec<Term>,
}

/// One way in which a [`Query`] holds.
pub struct Answer {
    /// Each unknown's name, and its value if it has one.
    pub values: Vec<(Text, Term)>,
    /// Why.
    pub proof: Proof,
}

/// A request that is allowed.
pub struct Grant {
    /// Why.
    pub proof: Proof,
    /// What becomes of it.
    pub route: Route,
}

/// What becomes of a request that is allowed.
pub enum Route {
    /// It goes to the guard's own actor.
    Keeper,
    /// It goes to the principal of this name.
    Accessor(Text),
    /// Another guard has the resource. The requester gets this statement to carry there, which is
    /// good until this time.
    Ticket(Text, i64),
}

/// A policy language.
pub trait Reasoner {
    /// Whether a guard keeps a copy of what it tells another.
    const REMEMBERS: bool = false;

    /// Reads statements, and checks that each is safe.
    fn parse(text: Text) -> Result<Vec<Statement>, Error>;

    /// Reads a query, and checks that it is safe.
    fn query(text: Text) -> Result<Query, Error>;

    /// Writes a claim.
    fn show(claim: Term) -> String {
        claim.to_string()
    }

    /// In whose name a statement is made, if in anyone's, or else why nobody may tell it.
    fn author(statement: Term) -> Result<Option<Text>, Reason>;

    /// What a statement delegates, if it can be carried. Those whose matters unify go together.
    fn matter(statement: Term) -> Option<Term>;

    /// Takes in one statement.
    fn learn(book: &mut Book<'_>, statement: Statement, origin: Origin) -> Result<(), Reason>;

    /// Drops one, and says whether it was there.
    fn unlearn(book: &mut Book<'_>, statement: Statement, origin: Origin) -> Result<bool, Reason>;

    /// Every answer to a query.
    fn ask(book: &Book<'_>, query: &Query) -> Result<Verdict<Vec<Answer>>, Reason>;

    /// Decides a request. If it is allowed, it counts as done.
    fn decide(book: &mut Book<'_>, who: Text, request: Term) -> Result<Verdict<Grant>, Reason>;

    /// What looks like a slip in the guard's own policy, though it is no error.
    fn review(book: &Book<'_>) -> Result<Vec<String>, Reason>;

    /// An [`Effect::Alarm`](crate::Effect::Alarm) is due.
    fn alarm(_book: &mut Book<'_>, _alarm: Text) -> Result<(), Reason> {
        Ok(())
    }

    /// Reads statements that must all be in the speaker's own name.
    fn parse_as(speaker: Text, text: Text) -> Result<Vec<Statement>, Error> {
        let statements = Self::parse(text)?;
        each(text, &statements, |statement| match Self::author(statement.term)? {
            Some(author) if author != speaker => {
                Err(format!("{speaker} cannot speak for {author}"))
            }
            _ => Ok(()),
        })?;
        Ok(statements)
    }

    /// Takes in some text. After an error the book may hold a part of it.
    fn tell(book: &mut Book<'_>, text: Text, origin: Origin) -> Result<(), Error> {
        each(text, &read::<Self>(text, origin)?, |statement| {
            if let Origin::Told(speaker) = origin {
                book.discard(withdrawal(speaker, statement), |_| true);
            }
            Self::learn(book, statement, origin)
        })
    }

    /// Takes back some text. A principal's withdrawal also voids the copies that others carry, so
    /// it stands even for a statement that is not in the book.
    fn withdraw(book: &mut Book<'_>, text: Text, origin: Origin) -> Result<(), Error> {
        each(text, &read::<Self>(text, origin)?, |statement| {
            let was_there = Self::unlearn(book, statement, origin)?;
            let Origin::Told(speaker) = origin else {
                return if was_there { Ok(()) } else { Err("this was never loaded".into()) };
            };
            book.put(withdrawal(speaker, statement), "", origin);
            if !was_there {
                let notice =
                    format!("never told here, so only copies are void: {}", statement.text);
                book.notify(speaker.into(), notice.leak());
            }
            Ok(())
        })
    }

    /// Takes in, for as long as this book is open, text that `speaker` is known to have made at
    /// the time `made`.
    fn carry(book: &mut Book<'_>, text: Text, speaker: Text, made: i64) -> Result<(), Error> {
        let present = std::mem::replace(&mut book.stamp, Stamp { time: made, serial: 0 });
        let carried = Self::parse(text).and_then(|statements| {
            each(text, &statements, |statement| {
                let withdrawals = book.select(withdrawal(speaker, statement));
                if withdrawals.iter().any(|it| it.stamp.time >= made) {
                    return Ok(());
                }
                Self::learn(book, statement, Origin::Carried(speaker))
            })
        });
        book.stamp = present;
        carried
    }
}

impl Query {
    /// Its distinct answers.
    pub fn answers(&self, judge: &mut impl Judge) -> Result<Verdict<Vec<Answer>>, Reason> {
        let mut seen = FxHashSet::default();
        let answer = |crate::Solution { bindings, proofs }| {
            let value = |&unknown| match (unknown, bindings.resolve(unknown)) {
                (Term::Variable(it), value) if !value.is_variable() => Some((it.name, value)),
                _ => None,
            };
            let values: Vec<_> = self.unknowns.iter().filter_map(value).collect();
            let proof = match *proofs {
                [only] => only,
                _ => Proof::yes(bindings.resolve(self.condition), "by its parts", proofs),
            };
            seen.insert(values.clone()).then_some(Answer { values, proof })
        };
        let solutions = judge.judge(self.condition, Bindings::of(self.condition))?;
        Ok(solutions.map(|solutions| solutions.into_iter().filter_map(answer).collect()))
    }
}

fn read<R: Reasoner + ?Sized>(text: Text, origin: Origin) -> Result<Vec<Statement>, Error> {
    origin.speaker().map_or_else(|| R::parse(text), |speaker| R::parse_as(speaker, text))
}

fn each(
    text: Text,
    statements: &[Statement],
    mut act: impl FnMut(Statement) -> Result<(), Reason>,
) -> Result<(), Error> {
    statements.iter().try_for_each(|&it| act(it).map_err(|why| Error::at(text, it.offset, why)))
}

fn withdrawal(speaker: Text, statement: Statement) -> Key {
    let about = [Slot::Is(statement.term.spelling()), Slot::Open];
    Key { topic: Slot::Is(Key::RETRACTED), speaker: Slot::Is(speaker), about }
}
