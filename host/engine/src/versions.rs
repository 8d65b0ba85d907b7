//! How a chain that has been upgraded meets what its earlier versions left.

use lgi_abi::manifest::Shape;
use lgi_abi::{LawId, Level, Lineage};
use lgi_protocol::Digest;
use lgi_protocol::limits::CHAIN_DEPTH;

use crate::{Chain, Module, Past, identify, unguarded};

/// For each level, the lower version in whose terms an event is written, if it is.
pub type Earlier = [Option<u32>; CHAIN_DEPTH];

impl Chain {
    /// Whether a later version of this chain, or of one of its levels, is in `other`.
    pub fn is_behind(&self, other: &Lineage<'_>) -> bool {
        let is_extended = other.former.contains(&self.id()) && other.ids.last() != Some(&self.id());
        is_extended || (0..=self.last_level()).any(|level| self.is_replaced_in(level, other))
    }

    /// Whether it lags only in levels below this one.
    pub fn is_current_through(&self, level: Level, other: &Lineage<'_>) -> bool {
        level < self.last_level() && !(0..=level).any(|level| self.is_replaced_in(level, other))
    }

    /// Whether a later version of this level is in `other`.
    pub fn is_replaced_in(&self, level: Level, other: &Lineage<'_>) -> bool {
        self.at(level)
            .is_some_and(|it| other.former.contains(&it.id) && !other.ids.contains(&it.id))
    }

    /// The id of a level's first version, if there is such a level.
    pub fn first_id(&self, level: Level) -> Option<LawId> {
        self.past().first(&self.ids(), level)
    }

    /// The id that a level has now, if it once had this one. Any other stays as it is.
    pub fn renew(&self, id: LawId) -> LawId {
        self.past().find(id).and_then(|former| self.at(former.level)).map_or(id, |link| link.id)
    }

    /// The level that has this id, or once had.
    pub fn level_of(&self, id: LawId) -> Option<Level> {
        let current = || self.links().iter().find(|link| link.id == id).map(|link| link.level);
        self.past().level_of(id).or_else(current)
    }

    /// The levels at which a chain with these ids has a lower version of this one's.
    pub fn earlier(&self, ids: &[LawId]) -> Earlier {
        let mut earlier = Earlier::default();
        for ((slot, link), &id) in earlier.iter_mut().zip(self.links()).zip(ids) {
            let version = self.past().find(id).map(|former| former.version);
            *slot = version.filter(|&version| version < link.module.manifest().version);
        }
        earlier
    }

    /// Each level at which a chain with these ids has an earlier module of this one's, with its hash.
    pub fn former_modules(&self, ids: &[LawId]) -> impl Iterator<Item = (Level, Digest)> {
        let formers = ids.iter().filter_map(|&id| self.past().find(id));
        let is_other =
            |level, module| self.at(level).is_some_and(|it| it.module.digest() != module);
        formers.filter(move |it| is_other(it.level, it.module)).map(|it| (it.level, it.module))
    }

    /// What the operator should know before this chain takes the place of `old`.
    pub fn cautions(&self, old: &Self) -> Vec<String> {
        let mut warnings = self.rules_passed_by(old);
        for (was, is) in old.modules().zip(self.modules()) {
            let (law, before, now) = (is.name(), was.manifest(), is.manifest());
            let is_declared = before.state.is_some() && now.state.is_some();
            if was.code_digest() != is.code_digest()
                && before.version == now.version
                && !is_declared
            {
                warnings.push(format!(
                    "{law} has new code at the same version, and the two do not both declare their \
                     `state`, so nothing shows that it can read its agents' terms"
                ));
            }
            let dropped =
                before.conserves.iter().filter(|it| !now.conserves.iter().any(|q| q.succeeds(it)));
            warnings.extend(dropped.map(|quantity| {
                format!(
                    "{law} no longer conserves {}, so it counts as lost as its holders move",
                    quantity.name
                )
            }));
        }
        let modules: Vec<_> = self.modules().cloned().collect();
        warnings.extend(unguarded(&modules, old.links().len()));
        if let Err(error) = identify(&modules) {
            warnings.push(format!("{} keeps its agents, and takes no more: {error}", self.path()));
        }
        warnings
    }

    /// Each rule of a subordinate that may hear nothing, since a superior had its message in `old`
    /// and does not have it in the same shape here.
    fn rules_passed_by(&self, old: &Self) -> Vec<String> {
        let mut warnings = Vec::new();
        for (level, (was, is)) in old.modules().zip(self.modules()).enumerate() {
            let lost = kinds(was).iter().filter(|kind| !kinds(is).contains(kind));
            for (functor, _) in lost.filter(|_| is.manifest().messages != Shape::Any) {
                let has_rule = |below: &&Module| kinds(below).iter().any(|(it, _)| it == functor);
                warnings.extend(old.modules().skip(level + 1).filter(has_rule).map(|below| {
                    format!(
                        "{} has a rule for {functor:?}, which {} no longer has as it was",
                        below.name(),
                        is.name()
                    )
                }));
            }
        }
        warnings
    }

    /// The past of the levels that it shares with a chain of these ids.
    pub fn past_shared_with(&self, ids: &[LawId]) -> Past {
        let shared = self.ids().iter().zip(ids).take_while(|(ours, theirs)| ours == theirs).count();
        let former = self.past().former.iter().copied();
        let former = former.filter(|it| usize::from(it.level) < shared && !ids.contains(&it.id));
        Past { former: former.collect(), origin: None }
    }
}

fn kinds(module: &Module) -> &[(String, Option<Shape>)] {
    match &module.manifest().messages {
        Shape::OneOf(kinds) => kinds,
        _ => &[],
    }
}
