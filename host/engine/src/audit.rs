//! Asks a module whether its invariants hold.

use lgi_abi::{Audit, Breach, Level, Wire};
use lgi_protocol::limits::FUEL;

use crate::host::{Call, Export, Host, Sandbox, Stop};
use crate::{Chain, HostError, clip};

/// The past grows with a scenario, and so must the fuel to go through it.
const FUEL_PER_BYTE: u64 = 1000;

/// An invariant that was not found to hold.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Broken {
    /// Its name in the manifest.
    pub invariant: String,
    /// What the law says is wrong, or why it could not say.
    pub reason: String,
}

/// One that traps counts as broken.
pub(crate) fn audit(
    sandbox: &mut impl Sandbox,
    chain: &Chain,
    level: Level,
    mut audit: Audit<'_>,
    facts: &[&[u8]],
) -> Result<Vec<Broken>, HostError> {
    let Some(link) = chain.at(level) else { return Ok(Vec::new()) };
    let names = &link.module.manifest().invariants;
    let mut ask = |only| {
        audit.only = only;
        let mut input =
            Vec::with_capacity(512 + facts.iter().map(|part| part.len()).sum::<usize>());
        audit.put(&mut input);
        facts.iter().for_each(|part| input.extend_from_slice(part));
        let allowed = FUEL + FUEL_PER_BYTE * input.len() as u64;
        let (mut host, mut fuel) = (Box::<Host>::default(), allowed);
        (host.chain, host.level) = (chain.clone(), level);
        let call = Call { link, export: Export::Audit, input: &input, fuel: &mut fuel };
        match sandbox.call(call, &mut host).and_then(|output| breaches(&output, names)) {
            Ok(broken) => Ok(Ok(broken)),
            Err(stop) => stop.into_reason(allowed, host.panic).map(Err),
        }
    };
    if let Ok(broken) = ask(None)? {
        return Ok(broken);
    }
    // A trap does not say whose it was, and each has all the fuel when it is asked alone.
    let mut broken = Vec::new();
    for (index, name) in (0..).zip(names) {
        let undecided = |why| {
            vec![Broken { invariant: name.clone(), reason: format!("it cannot be judged: {why}") }]
        };
        broken.extend(ask(Some(index))?.unwrap_or_else(undecided));
    }
    Ok(broken)
}

fn breaches(mut output: &[u8], names: &[String]) -> Result<Vec<Broken>, Stop> {
    let mut broken = Vec::new();
    while !output.is_empty() {
        let breach: Option<Breach<'_>> = Wire::take(&mut output);
        let named = breach.and_then(|(index, reason)| Some((names.get(index as usize)?, reason)));
        let (name, reason) = named
            .filter(|_| broken.len() < names.len())
            .ok_or_else(|| Stop::fault("it returned bytes that are no breach of its invariants"))?;
        broken.push(Broken { invariant: name.clone(), reason: clip(reason) });
    }
    Ok(broken)
}
