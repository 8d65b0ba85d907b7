//! Meta-policies: whether a right or an obligation stands against a prohibition or a dispensation.

use lgi_logic::{Bindings, Judge, Proof, Reason, Term, Text, clauses};

use crate::Engine;

impl Engine<'_> {
    /// Why the positive rule wins, or else why the negative one does, which it does by default.
    /// Each rule is given by its name and its policy's.
    pub(crate) fn prevails(
        &mut self,
        [positive, negative]: [&[Term]; 2],
        who: Text,
        action: Term,
    ) -> Result<Result<Proof, Option<Proof>>, Reason> {
        let policies_first = self.fact("check-first", &["policies".into()])?.is_some();
        for level in if policies_first { [1, 0] } else { [0, 1] } {
            let Some((&ours, &theirs)) = positive.get(level).zip(negative.get(level)) else {
                continue;
            };
            match (
                self.fact("overrides", &[ours, theirs])?,
                self.fact("overrides", &[theirs, ours])?,
            ) {
                (Some(why), None) => return Ok(Ok(why)),
                (None, Some(why)) => return Ok(Err(Some(why))),
                _ => {}
            }
        }
        Ok(match self.precedence("negative", who, action)? {
            Some(why) => Err(Some(why)),
            None => self.precedence("positive", who, action)?.ok_or(None),
        })
    }

    fn precedence(
        &mut self,
        modality: Text,
        who: Text,
        action: Term,
    ) -> Result<Option<Proof>, Reason> {
        let goal = Term::node("precedence", [modality.into(), who.into(), action, Term::TRUE]);
        for (entry, statement) in clauses::find(self.book, clauses::key(goal))? {
            let &[_, whom, what, condition] = statement.parts().1 else { continue };
            let mut bindings = Bindings::of(statement);
            if bindings.unify(whom, who.into())
                && bindings.meet(what, action)
                && self.judge(condition, bindings)?.is_ok()
            {
                return Ok(Some(entry.cite()));
            }
        }
        Ok(None)
    }
}
