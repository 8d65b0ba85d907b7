//! Reads what a scenario has a hostile level propose.

use lgi_abi::{LawId, LawRef, Op, Pattern, PatternBuf, Recipient, Signer, Term, Value, Wire};
use lgi_engine::Prompt;

use crate::cast::{key_at, signer_key};

/// The prompt for operations that are written in the notation, if each is one. `law` gives the id
/// of a scenario's law.
pub(crate) fn prompt(
    operations: &[PatternBuf],
    law: impl Fn(&str) -> Option<LawId>,
) -> Option<Prompt> {
    let mut prompt = Prompt::default();
    for operation in operations.iter().map(crate::terms::as_term) {
        match operation.as_text() {
            Some("trap") => prompt.operations.push(u8::MAX),
            Some("spin") => prompt.spins = true,
            Some("flood") => prompt.is_flooded = true,
            _ => read(operation, &law)?.put(&mut prompt.operations),
        }
    }
    Some(prompt)
}

fn read(operation: Term<'_>, law: impl Fn(&str) -> Option<LawId>) -> Option<Op<'_>> {
    let (name, argument) = operation.split()?;
    let parts: Vec<_> = match argument.map(Term::value) {
        Some(Value::List(items)) => items.collect(),
        _ => Vec::new(),
    };
    let number = |term: Term<'_>| match term.value() {
        Value::Integer(n) => u64::try_from(n).ok(),
        _ => None,
    };
    let op = match (name, argument, parts.as_slice()) {
        ("refuse", None, _) => Op::Refuse("it is hostile"),
        ("quit", None, _) => Op::Quit,
        ("save-state", None, _) => Op::SaveState,
        ("get-state", None, _) => Op::GetState,
        ("add", Some(term), _) => Op::Add(term),
        ("remove", Some(old), _) => Op::Remove(old.into()),
        ("deliver", Some(message), _) => Op::Deliver(message),
        ("label", Some(term), _) => Op::Label(term),
        ("repeal-obligation", Some(pattern), _) => Op::RepealObligation(pattern.into()),
        ("set-password", Some(text), _) => Op::SetPassword(text.as_text()),
        ("replace", _, &[old, new]) => Op::Replace(old.into(), new),
        ("incr", _, &[counter, by]) => Op::Incr(Pattern::from(counter), number(by)?),
        ("decr", _, &[counter, by]) => Op::Decr(Pattern::from(counter), number(by)?),
        ("mint", _, &[quantity, amount]) => Op::Mint(quantity.as_text()?, number(amount)?),
        ("burn", _, &[quantity, amount]) => Op::Burn(quantity.as_text()?, number(amount)?),
        ("impose-obligation", _, &[term, delay]) => Op::ImposeObligation(term, number(delay)?),
        ("release", _, &[to, message]) => Op::Release { endpoint: to.as_text()?, message },
        ("send", _, &[to, message]) => Op::Send { to: to.as_text()?, message },
        ("create", _, &[at, args]) => {
            Op::Create { address: at.as_text()?, law: None, password: None, args }
        }
        ("add-authority", _, &[name, holder]) => Op::AddAuthority {
            name: name.as_text()?,
            key: key_at(holder.as_text()?).public(),
            until: u64::MAX,
        },
        ("forward" | "forward-abroad", _, &[to, message, under]) => {
            let (address, law) = (to.as_text()?, LawRef::Id(law(under.as_text()?)?));
            Op::Forward(Recipient { address, key: None, law, abroad: name != "forward" }, message)
        }
        ("forward-by-portal", _, &[to, message, module]) => {
            let signer = Signer { name: module.as_text()?, key: signer_key().public() };
            let (address, law) = (to.as_text()?, LawRef::Signed(signer));
            Op::Forward(Recipient { address, key: None, law, abroad: true }, message)
        }
        _ => return None,
    };
    op.check().is_ok().then_some(op)
}
