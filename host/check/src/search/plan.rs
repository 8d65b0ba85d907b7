//! Admits the modules as they are, and then writes the `law` and `set` lines of the search.

use std::path::Path;

use lgi_abi::manifest::{Declaration, Kind};
use lgi_abi::{LawId, PublicKey};
use lgi_engine::{Bound, Module, Portal, identify, verify};
use lgi_protocol::api;

use super::lexicon::Lexicon;
use super::{Check, Stop, values, variants};
use crate::cast::{self, prefixes};
use crate::scenario::{Law, Setting, Upgrade};
use crate::{Runner, hostile};

/// The name whose key may upgrade a root that was given with no legislator.
const LEGISLATOR: &str = "legislator";

pub(super) struct Plan {
    pub(super) controllers: Vec<String>,
    pub(super) laws: Vec<Law>,
    /// The law that is checked, or the hostile one below it.
    pub(super) main: String,
    /// The other laws that have agents from the start: its superiors, and then the peers.
    pub(super) others: Vec<String>,
    /// The law that ends with each level of the chain, and each peer's.
    pub(super) chain: Vec<String>,
    pub(super) peers: Vec<String>,
    /// The chain as it was given.
    pub(super) levels: Vec<api::Level>,
    pub(super) warnings: Vec<String>,
    modules: Vec<Module>,
    is_hostile: bool,
}

/// A chain as it was given.
struct Given<'a> {
    paths: &'a [String],
    modules: Vec<Module>,
    ids: Vec<LawId>,
}

impl Plan {
    pub(super) fn new(
        check: &Check,
        controllers: &[String],
        runner: &Runner,
        folder: &Path,
    ) -> Result<Self, Stop> {
        let chain = Given::read(&check.chain, runner, folder)?;
        let peers = check.peers.iter().map(|peer| Given::read(peer, runner, folder));
        let peers = peers.collect::<Result<Vec<_>, _>>()?;
        let is_a_peers =
            |id| !chain.ids.contains(&id) && peers.iter().any(|it| it.ids.contains(&id));
        let signatures: Vec<_> =
            check.signatures.iter().filter(|it| !is_a_peers(it.id)).cloned().collect();
        verify(&chain.modules, &signatures).map_err(|error| Stop::Refused(error.to_string()))?;
        let all: Vec<_> = [&chain].into_iter().chain(&peers).collect();
        check_settings(check, &all)?;

        let level = |(module, &id): (&Module, _)| {
            let signers = signatures.iter().filter(|it| it.id == id).map(|it| it.signer).collect();
            api::Level { name: module.name().to_owned(), id, signers }
        };
        let levels = chain.modules.iter().zip(&chain.ids).map(level).collect();
        if check.hostile {
            if chain.modules.iter().any(|module| module.manifest().closed) {
                return Err(Stop::Closed(levels));
            }
            check_invariants(&chain)?;
        }
        let mut plan = Self {
            controllers: controllers.to_vec(),
            laws: Vec::new(),
            main: String::new(),
            others: Vec::new(),
            chain: Vec::new(),
            peers: Vec::new(),
            levels,
            warnings: peers.iter().filter_map(|peer| peer.estrangement(&chain)).collect(),
            modules: chain.modules.clone(),
            is_hostile: check.hostile,
        };
        let mut throwaways =
            Throwaways { check, chains: &all, authorities: Vec::new(), warnings: Vec::new() };
        let mut named = Vec::<(LawId, Law)>::new();
        for (index, given) in all.iter().enumerate() {
            // Two spellings of one file must not make two laws.
            let mut paths = Vec::new();
            for ((path, module), id) in given.paths.iter().zip(&given.modules).zip(&given.ids) {
                paths.push(path.clone());
                let law = match named.iter().find(|(known, _)| known == id) {
                    Some((_, law)) => law.clone(),
                    None => plan.add(module.name(), paths, throwaways.settings(module)),
                };
                let has_agents = index == 0 || Some(id) == given.ids.last();
                if has_agents && !plan.others.contains(&law.name) {
                    plan.others.push(law.name.clone());
                }
                if has_agents {
                    if index == 0 { &mut plan.chain } else { &mut plan.peers }
                        .push(law.name.clone());
                }
                paths = law.modules.clone();
                named.push((*id, law));
            }
        }
        plan.warnings.extend(throwaways.warnings);
        plan.main = match check.hostile {
            true => plan.add_hostile(hostile::NAME, vec![hostile::NAME.to_owned()]),
            false => plan.others.remove(chain.ids.len() - 1),
        };
        Ok(plan)
    }

    pub(super) fn add_hostile_variants(&mut self, lexicon: &Lexicon) {
        for (name, paths) in variants::all(&self.modules, lexicon) {
            self.add_hostile(name, paths);
        }
    }

    /// The laws as the search loads them. Against a hostile subordinate the root gets a legislator,
    /// which only [its upgrade](Self::root_upgrade) needs.
    pub(super) fn staged_laws(&self) -> Vec<Law> {
        let mut laws = self.laws.clone();
        if let Some((root, legislator)) = laws.first_mut().zip(self.legislator()) {
            root.settings.retain(|it| it.name != legislator.name);
            root.settings.push(legislator);
        }
        laws
    }

    /// One that changes no rule, and that no hostile subordinate may hold up.
    pub(super) fn root_upgrade(&self) -> Option<Upgrade> {
        cast::setting_of(self.modules.first()?, &Kind::Predecessor)?;
        let (signer, old) = (self.legislator()?.value, self.laws.first()?.name.clone());
        Some(Upgrade { signer, old, new: None, at: None })
    }

    /// The lines for the laws that `is_needed` picks, and for those that hold their settings.
    pub(super) fn preamble(&self, is_needed: impl Fn(&Law) -> bool) -> Vec<&Law> {
        let needed: Vec<_> = self.laws.iter().filter(|law| is_needed(law)).collect();
        let is_above =
            |law: &Law| needed.iter().any(|it| prefixes(&it.modules).any(|it| it == law.modules));
        self.laws
            .iter()
            .filter(|law| is_needed(law) || (!law.settings.is_empty() && is_above(law)))
            .collect()
    }

    fn legislator(&self) -> Option<Setting> {
        let root = self.modules.first().filter(|_| self.is_hostile)?;
        let name = cast::setting_of(root, &Kind::Legislator)?;
        let given = self.laws.first()?.settings.iter().find(|it| it.name == name).cloned();
        given.or_else(|| Some(Setting { line: 0, name: name.into(), value: LEGISLATOR.into() }))
    }

    /// If it has a portal, that leads to a peer, or else to the root.
    fn add_hostile(&mut self, name: &str, paths: Vec<String>) -> String {
        let has_portal = paths.last().is_some_and(|path| path.ends_with("+portal"));
        let target = self.peers.last().or(self.chain.first()).filter(|_| has_portal).cloned();
        let portal = target.map(|value| Setting { line: 0, name: hostile::PORTAL.into(), value });
        let superior = self.laws.get(self.levels.len() - 1).map(|law| law.modules.clone());
        let paths = superior.into_iter().flatten().chain(paths).collect();
        self.add(name, paths, Vec::from_iter(portal)).name
    }

    fn add(&mut self, name: &str, modules: Vec<String>, settings: Vec<Setting>) -> Law {
        let name = values::unique(name, |name| self.laws.iter().any(|law| law.name == name));
        self.laws.push_mut(Law { line: 0, name, modules, settings }).clone()
    }
}

impl<'a> Given<'a> {
    fn read(paths: &'a [String], runner: &Runner, folder: &Path) -> Result<Self, Stop> {
        let mut modules = Vec::new();
        for path in paths {
            let module = cast::read(path, runner, folder)
                .and_then(|it| Ok(cast::placed(it, modules.last())?));
            modules.push(module.map_err(|e| Stop::Unusable(format!("{path}: {e}")))?);
        }
        let ids = identify(&modules).map_err(|error| Stop::Refused(error.to_string()))?;
        Ok(Self { paths, modules, ids })
    }

    /// Two files of one law, bound differently perhaps, are two laws.
    fn estrangement(&self, chain: &Self) -> Option<String> {
        let mut levels =
            self.modules.iter().zip(self.paths).zip(chain.modules.iter().zip(chain.paths));
        let ((module, path), (ours, our_path)) =
            levels.find(|((a, _), (b, _))| a.digest() != b.digest())?;
        (module.name() == ours.name()).then(|| {
            format!(
                "a peer's {path} is not the same file as {our_path}, so they do not share that law"
            )
        })
    }
}

fn check_settings(check: &Check, all: &[&Given<'_>]) -> Result<(), Stop> {
    let modules = || all.iter().flat_map(|given| &given.modules);
    for (name, _) in &check.settings {
        if modules().all(|module| module.declaration(name).is_err()) {
            return Err(Stop::Unusable(format!("no module has a setting {name:?}")));
        }
    }
    Ok(())
}

fn check_invariants(chain: &Given<'_>) -> Result<(), Stop> {
    if chain.modules.iter().all(|module| module.manifest().invariants.is_empty()) {
        let why =
            "only broken invariants count against a hostile subordinate, and the chain states none";
        return Err(Stop::Unusable(why.to_owned()));
    }
    Ok(())
}

/// Puts throwaway keys in the place of real ones, for which the search could issue no certificate.
struct Throwaways<'a> {
    check: &'a Check,
    chains: &'a [&'a Given<'a>],
    /// Settings that share a key go on sharing one.
    authorities: Vec<(PublicKey, String)>,
    warnings: Vec<String>,
}

impl Throwaways<'_> {
    fn settings(&mut self, module: &Module) -> Vec<Setting> {
        let setting = |(declared, bound): (&Declaration, _)| {
            Some(Setting {
                line: 0,
                name: declared.name.clone(),
                value: self.value(module, declared, bound)?,
            })
        };
        module.settings().filter_map(setting).collect()
    }

    fn value(
        &mut self,
        module: &Module,
        Declaration { name, kind, .. }: &Declaration,
        bound: Option<&Bound>,
    ) -> Option<String> {
        if let Some((_, value)) = self.check.settings.iter().rfind(|(set, _)| set == name) {
            return Some(value.clone());
        }
        Some(match (kind, bound) {
            (Kind::Authority, Some(Bound::Key(key))) => {
                self.authorities.push((*key, name.clone()));
                self.authorities.iter().find(|(known, _)| known == key)?.1.clone()
            }
            (Kind::Alias | Kind::Legislator, Some(_)) => name.clone(),
            (_, Some(Bound::Portal(Portal::Signed(law, _)))) => law.clone(),
            (_, Some(Bound::Portal(Portal::Id(id)))) => {
                let mut levels = self.chains.iter().flat_map(|it| it.modules.iter().zip(&it.ids));
                match levels.find(|(_, known)| *known == id) {
                    Some((module, _)) => module.name().to_owned(),
                    None => {
                        let (law, id) = (module.name(), id.to_string());
                        self.warnings.push(format!("{law}'s portal `{name}` is bound to {id:.12}, which is no law of this check"));
                        return None;
                    }
                }
            }
            (Kind::Value(shape), None) => values::typical(shape, values::MODERATE).to_string(),
            _ => return None,
        })
    }
}
