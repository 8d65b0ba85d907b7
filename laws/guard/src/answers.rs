//! What actors are told, and the way between a message's terms and a reasoner's.

use lgi_logic::{self as logic, Answer, Line, Proof, Reasoner, Unit, Verdict};
use lgi_sdk::prelude::*;
use lgi_sdk::{Encode, Value, Writer};

use crate::Msg;

/// With the question, these fit in one term.
const PROOF_BYTES: usize = 192 * 1024;
const ANSWER_BYTES: usize = 40 * 1024;
const MISSING_CHARS: usize = 1000;

/// A depth, whether it holds, a claim and a reason.
type Step = (u64, bool, String, Text);

#[derive(Term)]
pub(crate) enum Reply {
    /// A query, the values of its variables in each answer, and their proofs.
    Yes(Text, Vec<Term>, Vec<Step>),
    /// A query, the link that is missing, and all that was tried.
    No(Text, String, Vec<Step>),
    Granted(Term, Vec<Step>),
    /// A request that is for another guard, the ticket to take there, and its proof.
    Ticket(Term, Text, Vec<Step>),
    Denied(Term, String, Vec<Step>),
    /// To the one who is to carry a request out: who made it, and what it is.
    Permitted(Text, Term),
    /// A time, who asked, and what they were answered.
    Audit(u64, Text, Term),
    Notice(Text),
    Warnings(Vec<String>),
    /// A message that had no effect, and why.
    Failed(Msg, Text),
    /// To a guard's actor: to whom a reply was, of what kind, and why it did not arrive.
    Undelivered(Address, Option<Text>, Text),
}

pub(crate) fn answer<R: Reasoner>(
    query: Text,
    verdict: Verdict<Vec<Answer>>,
) -> Result<Reply, Refusal> {
    let answers = match verdict {
        Ok(answers) => answers,
        Err(why) => return Ok(Reply::No(query, missing::<R>(why), lines::<R>([why]))),
    };
    let with_values = answers.iter().filter(|it| !it.values.is_empty());
    let values: Vec<_> = with_values.map(|it| Values(&it.values).to_term()).collect();
    let (count, bytes) = (values.len(), values.iter().map(|it| it.as_bytes().len()).sum::<usize>());
    ensure!(
        bytes <= ANSWER_BYTES,
        "its {count} answers do not fit in {ANSWER_BYTES} bytes; ask for fewer"
    );
    Ok(Reply::Yes(query, values, lines::<R>(answers.iter().map(|it| it.proof))))
}

pub(crate) fn missing<R: Reasoner>(why: Proof) -> String {
    why.missing(R::show).chars().take(MISSING_CHARS).collect()
}

/// As many as fit in a message.
pub(crate) fn lines<R: Reasoner>(proofs: impl IntoIterator<Item = Proof>) -> Vec<Step> {
    let (mut steps, mut bytes) = (Vec::new(), 0);
    for Line { depth, holds, claim, reason } in proofs.into_iter().flat_map(|it| it.lines(R::show))
    {
        bytes += claim.len() + reason.len() + 12;
        if bytes > PROOF_BYTES {
            steps.push((depth as u64, holds, "…".into(), "the rest does not fit in a message"));
            break;
        }
        steps.push((depth as u64, holds, claim, reason));
    }
    steps
}

/// A request as a reasoner sees it. It is never parsed, so no text in it can be taken for more.
pub(crate) fn action(term: Term) -> Result<logic::Term, Refusal> {
    Ok(match (term.value(), term.split()) {
        (_, Some((name, None))) => name.into(),
        (_, Some((name, Some(argument)))) => match action(argument)? {
            several if let ("[]", arguments @ [_, _, ..]) = several.parts() => {
                logic::Term::node(name, arguments)
            }
            one => logic::Term::node(name, [one]),
        },
        (Value::Integer(n), _) => {
            Unit::Integer.of(n).ok_or("an integer in this request is too large")?
        }
        (Value::Bool(truth), _) => if truth { "true" } else { "false" }.into(),
        (Value::List(items), _) => {
            logic::Term::list(items.map(action).collect::<Result<Vec<_>, _>>()?)
        }
        (Value::Object(fields), _) => {
            let mut fields: Vec<_> = fields.collect();
            fields.sort_unstable_by_key(|&(name, _)| name);
            let field = |(name, value)| Ok(logic::Term::node(name, [action(value)?]));
            logic::Term::list(fields.into_iter().map(field).collect::<Result<Vec<_>, Refusal>>()?)
        }
        (Value::Null, _) => "null".into(),
        _ => refuse!("a request has no fractions; a policy counts in integers"),
    })
}

/// One answer, as an object. Text and integers are themselves, and the rest is as it is written.
struct Values<'a>(&'a [(Text, logic::Term)]);

impl Encode for Values<'_> {
    fn encode(&self, out: &mut Writer) {
        let mut values = self.0.to_vec();
        values.sort_unstable_by_key(|&(name, _)| (name.len(), name));
        out.object(values.len());
        for (name, value) in values {
            out.text(name);
            match value {
                logic::Term::Text(text) => out.text(text),
                logic::Term::Number(Unit::Integer, n) => n.encode(out),
                _ => out.text(&value.to_string()),
            }
        }
    }
}
