//! The hostile laws that take part besides the plain one.

use std::iter;

use lgi_engine::{Module, identify};
use lgi_protocol::limits::CHAIN_DEPTH;

use super::lexicon::Lexicon;
use super::values;
use crate::hostile::{self, NAME};

/// How many laws with an initial term there are.
const STARTS: usize = 8;

/// The successor that differs in nothing but its version.
pub(super) const PLAIN_SUCCESSOR: &str = "hostile-v2";

/// The successors of one level, by their names in a scenario.
const SUCCESSORS: [(&str, &str); 5] = [
    (PLAIN_SUCCESSOR, "hostile+v2"),
    ("hostile-conserving", "hostile+v2+conserves"),
    ("hostile-hiding", "hostile+v2+private+passwords"),
    ("hostile-trusting", "hostile+v2+authority+portal"),
    ("hostile-starved", "hostile+v2+low-fuel"),
];

/// The name and the hostile modules of each that these superiors admit.
///
/// Initial terms pass no `rewrite`. So there is a law that starts with a term, for each that a
/// superior looks for and does not protect, and one that gathers signatures. The rest have a higher
/// version, so that those can be upgraded to them.
pub(super) fn all(superiors: &[Module], lexicon: &Lexicon) -> Vec<(&'static str, Vec<String>)> {
    let is_allowed = |term: &String| {
        let module = hostile::module(&format!("{NAME}:{term}"), superiors).and_then(Result::ok);
        module.is_some_and(|it| !it.manifest().initial.is_empty())
    };
    let terms = lexicon.sought.iter().map(|it| values::filled(it).to_string());
    let terms: Vec<_> = terms.filter(is_allowed).take(STARTS).collect();

    let starts = terms.iter().map(|term| (NAME, vec![format!("{NAME}:{term}")]));
    let starts = starts.chain([("hostile-signed", vec![format!("{NAME}+signed")])]);
    let successors = SUCCESSORS.map(|(name, path)| (name, vec![path.to_owned()]));
    let deep = ("hostile-deep", deepest(superiors.len(), &terms));
    let all = starts.chain(successors).chain([deep]);
    all.filter(|(_, paths)| is_admitted(superiors, paths)).collect()
}

/// A successor that adds as many levels as a chain may have, each with one of the initial terms.
fn deepest(superiors: usize, terms: &[String]) -> Vec<String> {
    let terms = terms.iter().map(|term| format!(":{term}")).chain(iter::repeat(String::new()));
    let added = (superiors + 2..=CHAIN_DEPTH).zip(terms).map(|(depth, term)| match depth {
        CHAIN_DEPTH => format!("{NAME}{term}"),
        _ => format!("{NAME}+delegates{term}"),
    });
    iter::once(format!("{NAME}+v2+delegates")).chain(added).collect()
}

fn is_admitted(superiors: &[Module], paths: &[String]) -> bool {
    let chain = paths.iter().try_fold(superiors.to_vec(), |mut chain, path| {
        chain.push(hostile::module(path, &chain)?.ok()?);
        Some(chain)
    });
    chain.is_some_and(|chain| identify(&chain).is_ok())
}
