//! What `#[law(open)]` holds a subordinate to: it does not speak with the law's own messages.

use crate::{Decode, Op, Outcome, Proposed, Term, ensure};

/// A law that is open to refinement.
#[derive(Clone, Copy, Debug)]
pub struct Open {
    /// Its name.
    pub law: &'static str,
    /// The functors of those of its messages that a subordinate may send.
    pub may_send: &'static [&'static str],
}

impl Open {
    /// Checks a proposal before the law's own `rewrite` sees it.
    pub(crate) fn check_proposal<M: Decode>(self, proposal: &[Proposed]) -> Outcome {
        // The law rules on a `send` as it does on its actor's, so that one is no way round it.
        let others = proposal.iter().map(|it| &it.op).filter(|op| !matches!(op, Op::Send { .. }));
        others
            .filter_map(Op::outgoing)
            .try_for_each(|(_, message)| self.check_message::<M>(message))
    }

    /// Checks a message that is a subordinate's.
    pub(crate) fn check_message<M: Decode>(self, message: Term) -> Outcome {
        let is = |functor: &str| message.functor() == Some(functor);
        let is_allowed = match M::decode(message) {
            Some(_) => self.may_send.iter().any(|functor| is(functor)),
            None => !M::FORMS.iter().any(|(functor, _)| is(functor)),
        };
        ensure!(is_allowed, "a refinement may not send {}'s own messages", self.law);
        Ok(())
    }
}

/// Whether a message of the type `M` can have this functor. One that is no enum can have any.
#[expect(clippy::indexing_slicing, reason = "it runs in the compiler, and `get` is not const")]
pub const fn can_have<M: Decode>(functor: &str) -> bool {
    let mut index = 0;
    while index < M::FORMS.len() {
        if are_equal(M::FORMS[index].0.as_bytes(), functor.as_bytes()) {
            return true;
        }
        index += 1;
    }
    M::FORMS.is_empty()
}

const fn are_equal(a: &[u8], b: &[u8]) -> bool {
    match (a, b) {
        ([x, a @ ..], [y, b @ ..]) => *x == *y && are_equal(a, b),
        _ => a.is_empty() && b.is_empty(),
    }
}

#[cfg(test)]
mod tests {
    use lgi_abi::{Lineage, Situation, Turn, Wire};

    use super::*;
    use crate::context::Host;
    use crate::{Context, Encode, Event, Law, LawId, Nothing, Sender, dispatch};

    struct Wallet;

    impl Law for Wallet {
        type Message = u64;
        type Attribute = Nothing;
        type Obligation = Nothing;
        type Goal = Nothing;

        const OPEN: Option<Open> = Some(Open { law: "wallet", may_send: &[] });

        fn arrived(cx: &mut Context, _: u64) -> Outcome {
            cx.deliver()
        }
    }

    #[test]
    fn a_subordinate_may_have_its_agent_send_what_it_may_not_release_or_create_with() {
        let is_allowed = |op| {
            let proposal = [Proposed { index: 0, op, private: false }];
            Wallet::OPEN.unwrap().check_proposal::<u64>(&proposal).is_ok()
        };
        let message = 5_u64.to_term();
        assert!(!is_allowed(Op::Release { endpoint: "bank", message }));
        assert!(!is_allowed(Op::Create { address: "a", law: None, password: None, args: message }));
        assert!(is_allowed(Op::Send { to: "bob", message }));
        assert!(is_allowed(Op::Deliver(message)) && is_allowed(Op::Label(message)));
    }

    #[test]
    fn a_message_of_the_law_that_a_subordinate_got_out_is_refused_on_arrival() {
        let ruling = |level| {
            let (id, (former, signers)) = (LawId([0; 32]), Default::default());
            let law = Lineage { ids: vec![id, id], path: "", former, origin: id, signers };
            let from = Sender { address: "eve", key: None, law, level, author: id, labels: vec![] };
            let event = Event::Arrived { from, message: 5_u64.to_term() };
            let situation =
                Situation { now: 0, home: "ann", key: None, ids: vec![id], path: "", event };
            let turn = Turn { level: 0, goal: None, earlier: None, overruled: false };
            let mut cx = Context::new(Host::default(), situation, turn);
            dispatch::rule::<Wallet>(&mut cx);
            Op::take(&mut cx.ruling.as_slice()).unwrap().to_string()
        };
        assert_eq!(ruling(0), "deliver(5)");
        assert_eq!(ruling(1), r#"refuse("a refinement may not send wallet's own messages")"#);
    }
}
