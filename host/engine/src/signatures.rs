//! Which signatures a chain keeps, and which it needs.

use std::ops::Range;

use lgi_abi::LawId;
use lgi_protocol::LawSignature;
use lgi_protocol::limits::SIGNATURES;

use crate::{ChainError, Module, Past};

/// The signatures on each level of a chain.
///
/// One on an earlier version is kept, so that portals go on naming the law. It is a legislator's
/// approval only while the module is the same.
pub(crate) struct Signatures<'a> {
    modules: &'a [Module],
    ids: &'a [LawId],
    past: &'a Past,
    by_level: Vec<Vec<LawSignature>>,
}

impl<'a> Signatures<'a> {
    /// Gives each level its own.
    pub(crate) fn sort(
        (modules, ids, past): (&'a [Module], &'a [LawId], &'a Past),
        signatures: &[LawSignature],
    ) -> Result<Self, ChainError> {
        let mut sorted = Self { modules, ids, past, by_level: vec![Vec::new(); modules.len()] };
        for signature in signatures {
            let LawSignature { name, id, signer, .. } = signature;
            if !signature.is_genuine() {
                return Err(ChainError::Forged(*signer));
            }
            let level = ids.iter().position(|ours| ours == id);
            let level = level.or_else(|| past.find(*id).map(|former| former.level.into()));
            let (module, kept) = level
                .and_then(|level| modules.get(level).zip(sorted.by_level.get_mut(level)))
                .filter(|(module, _)| module.name() == name)
                .ok_or_else(|| ChainError::Stray { name: name.clone(), id: *id })?;
            match kept.iter_mut().find(|earlier| earlier.signer == *signer) {
                Some(earlier) if !approves(earlier, module, ids, past) => {
                    earlier.clone_from(signature);
                }
                Some(_) => {}
                None => kept.push(signature.clone()),
            }
        }
        Ok(sorted)
    }

    /// Checks that each legislator has signed the level directly below its own. At the `new`
    /// levels the nearest legislator above must have, however far up that is.
    pub(crate) fn check(&self, new: Range<usize>) -> Result<(), ChainError> {
        for (level, (module, signed)) in self.modules.iter().zip(&self.by_level).enumerate() {
            let reach = if new.contains(&level) { level } else { 1 };
            let mut above = self.modules.iter().take(level).rev().take(reach);
            let Some((superior, key)) = above.find_map(|it| Some((it, it.legislator()?))) else {
                continue;
            };
            if !signed
                .iter()
                .any(|it| it.signer == key && approves(it, module, self.ids, self.past))
            {
                let (law, superior) = (module.name().to_owned(), superior.name().to_owned());
                return Err(ChainError::Unsigned { law, superior, key });
            }
        }
        Ok(())
    }

    pub(crate) fn count(&self) -> usize {
        self.by_level.iter().map(Vec::len).sum()
    }

    /// Each level's, within the limit. The deepest levels give way first, and a legislator's never
    /// does, so signatures that a subordinate has gathered cannot crowd out its superior's.
    pub(crate) fn into_levels(mut self) -> Vec<Vec<LawSignature>> {
        let mut surplus = self.count().saturating_sub(SIGNATURES);
        let legislators: Vec<_> = self.modules.iter().filter_map(Module::legislator).collect();
        for signed in self.by_level.iter_mut().rev() {
            while surplus > 0
                && let Some(last) = signed.iter().rposition(|it| !legislators.contains(&it.signer))
            {
                signed.remove(last);
                surplus -= 1;
            }
        }
        self.by_level
    }
}

fn approves(signature: &LawSignature, module: &Module, ids: &[LawId], past: &Past) -> bool {
    ids.contains(&signature.id)
        || past.find(signature.id).is_some_and(|former| former.module == module.digest())
}
