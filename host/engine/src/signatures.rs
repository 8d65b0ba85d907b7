//! Which signatures a chain keeps, and which it needs.

use lgi_abi::LawId;
use lgi_abi::manifest::Kind;
use lgi_protocol::LawSignature;

use crate::{ChainError, Module, Past};

/// Gives each level its signatures, and checks that every legislator's is among them.
///
/// One on an earlier version is kept, so that portals go on naming the law. It is a legislator's
/// approval only while the module is the same.
pub(crate) fn sort_signatures(
    modules: &[Module],
    ids: &[LawId],
    past: &Past,
    signatures: &[LawSignature],
) -> Result<Vec<Vec<LawSignature>>, ChainError> {
    let approves = |signature: &LawSignature, module: &Module| {
        ids.contains(&signature.id)
            || past.find(signature.id).is_some_and(|former| former.module == module.digest())
    };
    let mut sorted = vec![Vec::<LawSignature>::new(); modules.len()];
    for signature in signatures {
        let LawSignature { name, id, signer, .. } = signature;
        if !signature.is_genuine() {
            return Err(ChainError::Forged(*signer));
        }
        let level = ids.iter().position(|ours| ours == id);
        let level = level.or_else(|| past.find(*id).map(|former| former.level.into()));
        let (module, kept) = level
            .and_then(|level| modules.get(level).zip(sorted.get_mut(level)))
            .filter(|(module, _)| module.name() == name)
            .ok_or_else(|| ChainError::Stray { name: name.clone(), id: *id })?;
        match kept.iter_mut().find(|earlier| earlier.signer == *signer) {
            Some(earlier) if !approves(earlier, module) => earlier.clone_from(signature),
            Some(_) => {}
            None => kept.push(signature.clone()),
        }
    }
    for ([superior, module], signed) in modules.array_windows().zip(sorted.iter().skip(1)) {
        if let Some(key) = superior.key(&Kind::Legislator)
            && !signed.iter().any(|it| it.signer == key && approves(it, module))
        {
            let (law, superior) = (module.name().to_owned(), superior.name().to_owned());
            return Err(ChainError::Unsigned { law, superior, key });
        }
    }
    Ok(sorted)
}
