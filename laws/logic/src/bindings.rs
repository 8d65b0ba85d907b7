//! The unifier.

use crate::{Term, Variable};

/// What each variable stands for, so far.
#[derive(Clone, Debug)]
pub struct Bindings(Vec<Option<Term>>);

impl Bindings {
    /// For the variables of `term`, all unbound.
    pub fn of(term: Term) -> Self {
        Self::spanning(term.span())
    }

    pub(crate) fn spanning(variables: usize) -> Self {
        Self(vec![None; variables])
    }

    /// Whether two terms of different statements have an instance in common.
    pub fn overlap(ours: Term, theirs: Term) -> bool {
        Self::of(ours).meet(ours, theirs)
    }

    /// Gives the variables of another statement's term numbers that are free here.
    pub fn import(&mut self, term: Term) -> Term {
        let first = self.0.len();
        self.0.resize(first + term.span(), None);
        term.substitute(&mut |it| Term::variable(first + it.index, it.name))
    }

    /// Unifies a term with one of another statement.
    pub fn meet(&mut self, ours: Term, theirs: Term) -> bool {
        let theirs = self.import(theirs);
        self.unify(theirs, ours)
    }

    /// Makes two terms equal, if they can be. After a failure the bindings are of no use.
    pub fn unify(&mut self, a: Term, b: Term) -> bool {
        match (self.follow(a), self.follow(b)) {
            (a, b) if a == b => true,
            (Term::Variable(variable), term) | (term, Term::Variable(variable)) => {
                self.bind(variable, term)
            }
            (a @ Term::Node(_), b @ Term::Node(_)) => {
                let ((f, ours), (g, theirs)) = (a.parts(), b.parts());
                (f, ours.len()) == (g, theirs.len())
                    && ours.iter().zip(theirs).all(|(&a, &b)| self.unify(a, b))
            }
            _ => false,
        }
    }

    /// The term with what is known filled in.
    pub fn resolve(&self, term: Term) -> Term {
        term.substitute(&mut |it| self.get(it).map_or(Term::Variable(it), |to| self.resolve(to)))
    }

    fn bind(&mut self, variable: Variable, term: Term) -> bool {
        let free = !self.occurs(variable, term);
        self.0.get_mut(variable.index).filter(|_| free).map(|slot| *slot = Some(term)).is_some()
    }

    fn occurs(&self, variable: Variable, term: Term) -> bool {
        match self.follow(term) {
            Term::Variable(other) => other == variable,
            term => !term.is_ground() && term.parts().1.iter().any(|&it| self.occurs(variable, it)),
        }
    }

    fn follow(&self, mut term: Term) -> Term {
        while let Term::Variable(variable) = term
            && let Some(next) = self.get(variable)
        {
            term = next;
        }
        term
    }

    fn get(&self, variable: Variable) -> Option<Term> {
        self.0.get(variable.index).copied().flatten()
    }
}
