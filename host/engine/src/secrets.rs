//! Keeps passwords out of what is shown or recorded.

use lgi_abi::term::Writer;
use lgi_abi::{Op, Term, TermBuf};

use crate::Chain;

/// Stands for what is not shown.
const HIDDEN: &str = "hidden";

impl Chain {
    /// Whether some level declares that a message of this kind has a password.
    pub fn is_secret(&self, message: Term<'_>) -> bool {
        self.modules().any(|module| module.manifest().messages.finds_secret(message))
    }

    /// The term, or with `conceal` or a password in it, only its functor.
    pub fn shown(&self, term: Term<'_>, conceal: bool) -> TermBuf {
        if !conceal && !self.is_secret(term) {
            return term.into();
        }
        let mut shown = Writer::default();
        if let Some((functor, Some(_))) = term.split() {
            shown.functor(functor);
        }
        shown.text(HIDDEN);
        Term::from_bytes(&shown.0).into()
    }

    /// The operation in the notation, or with `conceal` or a password in its message, only its name.
    pub fn show(&self, op: &Op<'_>, conceal: bool) -> String {
        let whole = op.to_string();
        match whole.split_once('(') {
            Some((name, _)) if conceal || op.message().is_some_and(|it| self.is_secret(it)) => {
                format!("{name}({HIDDEN})")
            }
            _ => whole,
        }
    }
}
