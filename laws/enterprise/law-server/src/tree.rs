//! The tree of laws, and who governs each part of it.

use std::iter;

use lgi_enterprise::CORE;
use lgi_enterprise::board::Board;
use lgi_sdk::prelude::*;

use crate::Msg;

pub(crate) const LAWS: Table<Text, Entry> = Table::new("law");

/// It stays for good. Laws name one another, so a name must never become another's.
#[derive(Term, Clone)]
pub(crate) struct Entry {
    pub(crate) refines: Option<Text>,
    /// The hash of its file.
    pub(crate) module: Text,
    pub(crate) board: Option<Board>,
    /// Whether a change of its superior added it. It then has that law's agents, and goes with it.
    is_part: bool,
    pub(crate) removed: bool,
}

/// A whole chain, root first.
#[derive(Term, Clone)]
pub(crate) struct Edition {
    path: Vec<Text>,
    modules: Vec<Text>,
    /// For the clerk and the controllers.
    signatures: Option<Term>,
}

impl Edition {
    /// Each level's superior, name and hash.
    fn levels(&self) -> impl Iterator<Item = (Option<Text>, Text, Text)> {
        let superiors = iter::once(None).chain(self.path.iter().copied().map(Some));
        superiors
            .zip(&self.path)
            .zip(&self.modules)
            .map(|((above, name), hash)| (above, *name, *hash))
    }

    /// Refuses unless the first so many levels are as the server has them, and the rest are new. The
    /// one at `changed` may have another module.
    fn check(&self, cx: &Context, known: usize, changed: Option<Text>) -> Outcome {
        ensure!(
            known > 0 && self.path.len() == self.modules.len(),
            "a law comes with its whole chain, root first"
        );
        for (level, (above, name, hash)) in self.levels().enumerate() {
            if level >= known {
                let is_repeat = self.path.iter().take(level).any(|&it| it == name);
                ensure!(!is_repeat && !cx.has(LAWS.at(name)), "the name {name} is taken, for good");
                continue;
            }
            let Entry { refines, module, .. } = standing(cx, name)?;
            ensure!(refines == above, "{name} stands under another law");
            ensure!(module == hash || changed == Some(name), "that is not the present {name}");
        }
        Ok(())
    }
}

/// Refuses a request that could not be carried out.
pub(crate) fn check(cx: &Context, request: &Msg) -> Outcome {
    match *request {
        Msg::AddLaw { ref edition, ref board } => {
            board.iter().try_for_each(Board::check)?;
            edition.check(cx, edition.path.len().saturating_sub(1), None)
        }
        Msg::ChangeLaw { law, ref edition, .. } => {
            let level = edition
                .path
                .iter()
                .position(|&it| it == law)
                .ok_or("the new chain lacks that law")?;
            edition.check(cx, level + 1, Some(law))
        }
        Msg::RemoveLaw(name) => {
            let is_vital =
                name == "principal" || CORE.iter().any(|it| it.0 == name && name != "initiator");
            ensure!(
                standing(cx, name)?.refines.is_some() && !is_vital,
                "the enterprise needs {name}"
            );
            ensure!(
                !standing(cx, name)?.is_part,
                "{name} is part of the law above it, and is removed with that"
            );
            match below(cx, name).into_iter().find(|(_, entry)| !entry.is_part) {
                Some((below, _)) => refuse!("{below} refines it, and must be removed first"),
                None => Ok(()),
            }
        }
        Msg::SetBoard { law, ref board } => standing(cx, law).and_then(|_| board.check()),
        _ => refuse!("this changes no law"),
    }
}

pub(crate) fn apply(cx: &mut Context, request: Msg) -> Outcome {
    let is_change = matches!(request, Msg::ChangeLaw { .. });
    let (edition, board) = match request {
        Msg::AddLaw { edition, board } => (edition, board),
        Msg::ChangeLaw { edition, .. } => (edition, None),
        Msg::RemoveLaw(name) => {
            for (name, entry) in below(cx, name).into_iter().chain([(name, standing(cx, name)?)]) {
                cx.set(LAWS.at(name), Entry { removed: true, ..entry });
            }
            return cx.done();
        }
        Msg::SetBoard { law, board } => {
            let entry = standing(cx, law)?;
            return cx.set(LAWS.at(law), Entry { board: Some(board), ..entry }).done();
        }
        _ => refuse!("this changes no law"),
    };
    for (refines, name, module) in edition.levels() {
        let known = cx.get(LAWS.at(name)).map(|known| (known.board, known.is_part));
        let (board, is_part) = known.unwrap_or((board.clone(), is_change));
        cx.set(LAWS.at(name), Entry { refines, module, board, is_part, removed: false });
    }
    cx.done()
}

/// The law that a request is about, and the boards that may decide on it.
///
/// Those above may add laws below it, remove it and replace its board. Only its own may change it, or if it has none,
/// the nearest.
pub(crate) fn boards(request: &Msg, entry: impl Fn(Text) -> Option<Entry>) -> (Text, Vec<Board>) {
    let (law, most) = match *request {
        Msg::AddLaw { ref edition, .. } => {
            (edition.path.iter().rev().nth(1).copied().unwrap_or_default(), usize::MAX)
        }
        Msg::RemoveLaw(law) | Msg::SetBoard { law, .. } => (law, usize::MAX),
        Msg::ChangeLaw { law, .. } => (law, 1),
        _ => ("", 0),
    };
    (law, upwards(law, entry).into_iter().filter_map(|(_, it)| it.board).take(most).collect())
}

/// The standing laws that refine one, at any depth.
fn below(cx: &Context, name: Text) -> Vec<(Text, Entry)> {
    let mut laws = cx.get(LAWS);
    laws.retain(|(own, entry)| {
        !entry.removed
            && *own != name
            && upwards(own, |it| cx.get(LAWS.at(it))).iter().any(|it| it.0 == name)
    });
    laws
}

/// A law, and then each above it.
pub(crate) fn upwards(name: Text, entry: impl Fn(Text) -> Option<Entry>) -> Vec<(Text, Entry)> {
    let named = |name| Some((name, entry(name)?));
    iter::successors(named(name), |(_, it)| named(it.refines?)).collect()
}

pub(crate) fn standing(cx: &Context, name: Text) -> Result<Entry, Refusal> {
    let entry = cx.get(LAWS.at(name)).ok_or_else(|| format!("there is no law {name}"))?;
    ensure!(!entry.removed, "{name} has been removed");
    Ok(entry)
}
