//! The community that the search starts from.
//!
//! Each mark, such as a role, goes to an agent that is named after it. Free attributes, such as a
//! department, are the same at all but one agent, so that most rules which compare them are passed.

use std::cmp::Reverse;

use lgi_abi::name::check_name;
use lgi_abi::{TermBuf, Value};
use lgi_protocol::api::Problem;

use super::explorer::Explorer;
use super::lexicon::Lexicon;
use super::plan::Plan;
use super::position::Position;
use super::terms;
use super::values::{self, MODERATE, WORD};
use crate::scenario::{Action, Certificate, Step};

const NAMES: [&str; 12] =
    ["ann", "bob", "cy", "dee", "eve", "fay", "gus", "hal", "ida", "jo", "kit", "lou"];
/// How many marks of one law get an agent. Newcomers bring the rest.
const MARKS: usize = 6;

/// The first community.
pub(super) struct Troupe {
    pub(super) position: Position,
    /// Its agents, those that matter most first.
    pub(super) names: Vec<String>,
}

/// An agent that is wanted.
#[derive(Clone)]
struct Part {
    law: String,
    name: Option<String>,
    mark: Option<TermBuf>,
    /// The text of its free attributes, if it has them.
    word: Option<&'static str>,
}

/// Has an agent of each law try each message, to learn what the laws look for.
pub(super) fn scout(mut explorer: Explorer<'_>, plan: &Plan) -> Result<Lexicon, Problem> {
    let laws = [&plan.main].into_iter().chain(&plan.others);
    let names = cast(&mut explorer, laws.map(|law| Part::plain(law)))?;
    let start = explorer.here.clone();
    for kind in explorer.lexicon.messages.clone() {
        for (from, to) in names.iter().flat_map(|from| names.iter().map(move |to| (from, to))) {
            let send = Action::Send { to: to.clone(), message: values::typical(&kind.shape, 0) };
            if explorer.attempt(&[Step::Act(from.clone(), send)])? {
                explorer.go_to(&start);
            }
        }
    }
    Ok(explorer.lexicon)
}

/// Makes the community, and gives the random search its first positions.
pub(super) fn gather(explorer: &mut Explorer<'_>, plan: &Plan) -> Result<Troupe, Problem> {
    let empty = explorer.here.clone();
    let marked = |law: &str, own_only: bool| -> Vec<Part> {
        let Some(chain) = explorer.stage.laws.get(law) else { return Vec::new() };
        let marks =
            explorer.lexicon.marks_of(chain).filter(|it| !own_only || it.module == chain.name());
        let mut marks: Vec<_> = marks.collect();
        marks.sort_by_key(|mark| Reverse(chain.modules().position(|it| it.name() == mark.module)));
        marks.into_iter().take(MARKS).map(|mark| Part::marked(law, &mark.term)).collect()
    };
    let main = &plan.main;
    let mut parts = marked(main, false);
    // The marks of the lowest levels come first, and those get a second agent.
    let seconds: Vec<_> =
        parts.iter().take(if parts.len() <= 2 { 2 } else { 1 }).cloned().collect();
    parts.extend([Part::plain(main), Part::plain(main)]);
    parts.extend(seconds);
    parts.push(Part { word: values::OTHER_WORDS.first().copied(), ..Part::plain(main) });
    parts.push(Part { word: None, ..Part::plain(main) });
    for law in &plan.others {
        parts.extend(marked(law, true).into_iter().chain([Part::plain(law)]));
    }
    let unplayed = explorer.lexicon.aliases.iter().filter(|(alias, _)| {
        parts.iter().flat_map(|it| &it.name).all(|name| explorer.lexicon.address(name) != *alias)
    });
    let aliases =
        unplayed.map(|(alias, law)| Part { name: Some(alias.clone()), ..Part::plain(law) });
    let aliases: Vec<_> = aliases.collect();

    // Without them, it is left to chance under which law and with what an alias comes, if at all.
    let names = cast(explorer, parts)?;
    let without_aliases = explorer.here.clone();
    let names = [cast(explorer, aliases)?, names].concat();
    let position = explorer.here.clone();
    explorer.coverage.start_from([position.clone(), without_aliases, empty]);
    Ok(Troupe { position, names })
}

/// An address that is not taken.
pub(super) fn free_address(lexicon: &Lexicon, is_taken: impl Fn(&str) -> bool) -> String {
    let free = NAMES.into_iter().map(|name| lexicon.address(name)).find(|it| !is_taken(it));
    free.unwrap_or_else(|| numbered(lexicon, "agent", is_taken))
}

/// The address of this name, or if that is taken, of the name with a number.
fn numbered(lexicon: &Lexicon, name: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let name = name.split('@').next().unwrap_or(name);
    lexicon.address(&values::unique(name, |name| is_taken(&lexicon.address(name))))
}

/// Gives the names of those that the laws took.
fn cast(
    explorer: &mut Explorer<'_>,
    parts: impl IntoIterator<Item = Part>,
) -> Result<Vec<String>, Problem> {
    let mut names = Vec::new();
    for part in parts {
        let is_taken = |name: &str| explorer.here.moment.world.tokens.contains_key(name);
        let is_kept = |name: &str| {
            is_taken(name) || explorer.lexicon.aliases.iter().any(|(it, _)| it == name)
        };
        let name = match &part.name {
            Some(name) => numbered(&explorer.lexicon, name, is_taken),
            None => free_address(&explorer.lexicon, is_kept),
        };
        for certificates in part.papers(explorer) {
            let adopt =
                Action::Adopt { law: part.law.clone(), args: TermBuf::default(), certificates };
            if explorer.attempt(&[Step::Act(name.clone(), adopt)])? {
                names.push(name);
                break;
            }
        }
    }
    Ok(names)
}

impl Part {
    fn plain(law: &str) -> Self {
        Self { law: law.to_owned(), name: None, mark: None, word: Some(WORD) }
    }

    fn marked(law: &str, mark: &TermBuf) -> Self {
        let mut name = None;
        terms::each_leaf(mark.as_term(), &mut |leaf| match leaf {
            Value::Text(text) if check_name(text).is_ok() && text != values::NOBODY => {
                name = Some(text.to_owned())
            }
            _ => {}
        });
        Self { name, mark: Some(mark.clone()), ..Self::plain(law) }
    }

    /// The certificates to adopt with, and then what to try if the law refuses those.
    fn papers(&self, explorer: &Explorer<'_>) -> Vec<Vec<Certificate>> {
        let (lexicon, chain) = (&explorer.lexicon, explorer.stage.laws.get(&self.law));
        let open =
            chain.into_iter().flat_map(|it| lexicon.attributes_of(it)).filter(|it| it.is_open);
        let sample = |shape| values::samples(shape, &[MODERATE], self.word?).into_iter().next();
        let mut open: Vec<_> = open.filter_map(|it| sample(&it.shape)).collect();
        // A kind that has marks, as a role does, is left to those.
        open.retain(|it| {
            lexicon.marks.iter().all(|mark| mark.term.as_term().functor() != it.as_term().functor())
        });
        let mark = Vec::from_iter(self.mark.clone());
        let choices = [[open, mark.clone()].concat(), mark].into_iter().filter(|it| !it.is_empty());
        let authorities = lexicon.authorities.get(&self.law).map_or(&[][..], Vec::as_slice);
        let certify = |attributes: Vec<TermBuf>| {
            authorities.iter().map(move |authority| {
                let (authority, attributes) = (authority.clone(), attributes.clone());
                vec![Certificate { authority, reusable: false, about: None, attributes }]
            })
        };
        choices.flat_map(certify).chain(self.mark.is_none().then(Vec::new)).collect()
    }
}
