//! Gives a scenario's names their throwaway keys, and its laws their settings and signatures.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fmt::Display;
use std::fs;
use std::path::Path;

use lgi_abi::manifest::{Declaration, Kind};
use lgi_abi::{TermBuf, Value};
use lgi_engine::{AdmissionError, Bound, Chain, ChainError, Module, SettingError, identify};
use lgi_protocol::limits::SIGNATURES;
use lgi_protocol::{Digest, LawSignature, SecretKey, text};

use crate::FlawKind::{Failed, Unusable};
use crate::scenario::{Law, Setting};
use crate::{Flaw, Runner, hostile, terms};

/// The authority that certifies a scenario's controllers.
pub(crate) const CERTIFIER: &str = "controllers";

/// The key of an actor, an authority or a legislator. One name may be all three, and an actor's
/// agents `bob.bt` and `bob.is` have the key of `bob`.
pub(crate) fn key_of(name: &str) -> SecretKey {
    key("name", name.split('.').next().unwrap_or(name))
}

/// The key of the actor at an address. It is the same at every controller.
pub(crate) fn key_at(address: &str) -> SecretKey {
    key_of(address.split('@').next().unwrap_or(address))
}

/// The controller that an address names, if it names one.
pub(crate) fn controller_of(address: &str) -> Option<&str> {
    address.split_once('@').map(|(_, controller)| controller)
}

/// The term with each text `key:NAME` replaced by that name's public key.
/// If the agent that uses the term goes by an address, `NAME` may be one too.
pub(crate) fn with_keys(term: &TermBuf, agent: &str) -> TermBuf {
    let key_of = if controller_of(agent).is_some() { key_at } else { key_of };
    terms::map_leaves(term.as_term(), &mut |leaf| match leaf {
        Value::Text(text) => {
            Some(TermBuf::text(&key_of(text.strip_prefix("key:")?).public().to_string()))
        }
        _ => None,
    })
}

/// A module that may stand under any law, and has not been told which, stands under the one above it.
pub(crate) fn placed(module: Module, above: Option<&Module>) -> Result<Module, SettingError> {
    let open = module.settings().find(|(it, value)| it.kind == Kind::Superior && value.is_none());
    match open.zip(above).filter(|(_, above)| module.refines() != Some(above.name())) {
        Some(((setting, _), above)) => module.bind(&[(&setting.name, above.name())]),
        None => Ok(module),
    }
}

/// Signs every law, so that a portal can name a law without its id.
pub(crate) fn signer_key() -> SecretKey {
    key("signer", "")
}

fn key(role: &str, name: &str) -> SecretKey {
    SecretKey::from_seed(Digest::of([format!("scenario {role} {name}").as_bytes()]))
}

/// Each law, under its name in the scenario.
pub(crate) type Laws = BTreeMap<String, Chain>;

/// Admits a scenario's laws, for the controllers that it names.
pub(crate) fn laws(
    laws: &[Law],
    controllers: &[String],
    runner: &Runner,
    folder: &Path,
) -> Result<Laws, Flaw> {
    let mut files = BTreeMap::<&[String], Module>::new();
    for law in laws {
        let mut superiors = Vec::new();
        for (chain, name) in prefixes(&law.modules).zip(&law.modules) {
            let module = match files.entry(chain) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(slot) => {
                    let module = hostile::module(name, &superiors).unwrap_or_else(|| {
                        Ok(placed(read(name, runner, folder)?, superiors.last())?)
                    });
                    slot.insert(module.map_err(|e| Unusable.at(law.line, format!("{name}: {e}")))?)
                }
            };
            superiors.push(module.clone());
        }
    }
    let cast = Cast { laws, files, folder, controllers };
    laws.iter().map(|law| Ok((law.name.clone(), cast.admit(law, runner)?))).collect()
}

/// The root alone, and so on down to the whole chain.
pub(crate) fn prefixes<T>(chain: &[T]) -> impl Iterator<Item = &[T]> {
    (1..=chain.len()).map(|depth| chain.split_at(depth).0)
}

pub(crate) fn read(
    name: &str,
    runner: &Runner,
    folder: &Path,
) -> Result<Module, Box<dyn std::error::Error>> {
    let stand_in = runner.modules.as_ref().map(|modules| modules.join(format!("{name}.wasm")));
    Ok(match stand_in.filter(|file| lgi_laws::get(name).is_some() && file.exists()) {
        Some(file) => Module::parse(fs::read(file)?)?,
        None => Module::parse(lgi_laws::find(name, folder)?)?,
    })
}

/// A root that trusts the scenario's controllers.
fn federated(root: &Module) -> Result<Module, Box<dyn std::error::Error>> {
    let lacking = || format!("{} has no `controllers` setting, so it crosses no link", root.name());
    let name = setting_of(root, &Kind::Controllers).ok_or_else(lacking)?;
    Ok(root.bind(&[(name, &key_of(CERTIFIER).public().to_string())])?)
}

/// The name of a module's one setting of this kind.
pub(crate) fn setting_of<'a>(module: &'a Module, kind: &Kind) -> Option<&'a str> {
    module.manifest().settings.iter().find(|it| it.kind == *kind).map(|it| it.name.as_str())
}

struct Cast<'a> {
    laws: &'a [Law],
    folder: &'a Path,
    controllers: &'a [String],
    /// The last module of each chain.
    files: BTreeMap<&'a [String], Module>,
}

impl Cast<'_> {
    fn admit(&self, law: &Law, runner: &Runner) -> Result<Chain, Flaw> {
        let modules = prefixes(&law.modules)
            .map(|chain| self.bind(law.line, chain))
            .collect::<Result<Vec<_>, _>>()?;
        let ids = identify(&modules).map_err(|error| Failed.at(law.line, error))?;
        let (mut signatures, mut legislator) = (Vec::new(), None);
        for ((module, &id), chain) in modules.iter().zip(&ids).zip(prefixes(&law.modules)) {
            let signers = [signer_key()].into_iter().chain(legislator.map(key_of));
            signatures.extend(signers.map(|key| LawSignature::new(&key, module.name(), id)));
            let is_legislator =
                |name| module.declaration(name).is_ok_and(|it| it.kind == Kind::Legislator);
            let set = self.settings(chain).find(|it| is_legislator(&it.name));
            let default = (module.name() == hostile::NAME).then_some(hostile::LEGISLATOR);
            // The nearest legislator above a level signs it, however far up that is.
            legislator = set.map(|it| it.value.as_str()).or(default).or(legislator);
        }
        if let Some((module, &id)) = modules.iter().zip(&ids).find(|(it, _)| hostile::is_signed(it))
        {
            let strangers = (signatures.len()..SIGNATURES).map(|n| key("signer", &n.to_string()));
            signatures.extend(strangers.map(|key| LawSignature::new(&key, module.name(), id)));
        }
        runner.engine.admit(modules, &signatures).map_err(|error| match error {
            AdmissionError::Chain(ChainError::Unbound { law: module, name, kind }) => {
                let how = format!("`set LAW {name} = VALUE`, for a law that ends with {module}");
                Failed.at(law.line, format!("{module} needs its setting `{name}` ({kind}): {how}"))
            }
            AdmissionError::Chain(_) => Failed.at(law.line, error),
            _ => Unusable.at(law.line, error),
        })
    }

    /// The last module of a chain, bound. Every law that starts with this chain gets the same
    /// settings for it, and so conforms to it.
    fn bind(&self, line: usize, chain: &[String]) -> Result<Module, Flaw> {
        let module = self.last(chain).ok_or_else(|| Unusable.at(line, "no module"))?;
        let mut module = module.unbind(&Kind::Controllers).map_err(|e| Unusable.at(line, e))?;
        if !self.controllers.is_empty() && chain.len() == 1 {
            module = federated(&module).map_err(|e| Unusable.at(line, e))?;
        }
        for setting in self.settings(chain) {
            let unusable = |error| Unusable.at(setting.line, error);
            let declared = module.declaration(&setting.name).map_err(unusable)?;
            let value = self.value(declared, &self.spelt_out(declared, setting)?);
            if !self.controllers.is_empty()
                && let Ok(Bound::Alias(address, _)) = Bound::parse(declared, &value)
                && let Some(name) = controller_of(&address)
                && !self.controllers.iter().any(|it| it == name)
            {
                return Err(
                    Unusable.at(setting.line, format!("no `controllers` line names {name}"))
                );
            }
            module = module.bind(&[(&setting.name, &value)]).map_err(unusable)?;
        }
        let open = module.settings().filter(|(declared, value)| {
            value.is_none() && matches!(declared.kind, Kind::Authority | Kind::Alias | Kind::Portal)
        });
        let values: Vec<_> =
            open.map(|(d, _)| (d.name.as_str(), self.stand_in(d, &d.name))).collect();
        let values: Vec<_> = values.iter().map(|(name, value)| (*name, value.as_str())).collect();
        if values.is_empty() {
            Ok(module)
        } else {
            module.bind(&values).map_err(|e| Unusable.at(line, e))
        }
    }

    /// Those of a chain's last module.
    fn settings<'s>(&'s self, chain: &'s [String]) -> impl Iterator<Item = &'s Setting> {
        self.laws.iter().filter(move |law| law.modules == chain).flat_map(|law| &law.settings)
    }

    /// `@FILE` stands for what is in that file.
    fn spelt_out(
        &self,
        declared: &Declaration,
        Setting { line, value, .. }: &Setting,
    ) -> Result<String, Flaw> {
        let Some(file) = value.strip_prefix('@') else { return Ok(value.clone()) };
        let unreadable = |why: &dyn Display| Unusable.at(*line, format!("{file}: {why}"));
        let bytes = fs::read(self.folder.join(file)).map_err(|error| unreadable(&error))?;
        let text = text::decode(&bytes).map_err(|error| unreadable(&error))?;
        Bound::spell_file(declared, &text).map_err(|error| unreadable(&error))
    }

    /// What `set` means: the value itself, or a name in the scenario.
    fn value(&self, setting: &Declaration, text: &str) -> String {
        if Bound::parse(setting, text).is_ok() {
            return text.to_owned();
        }
        let law = self.laws.iter().find(|law| law.name == text && setting.kind == Kind::Portal);
        let module = law.and_then(|law| self.last(&law.modules));
        self.stand_in(setting, module.map_or(text, Module::name))
    }

    fn stand_in(&self, setting: &Declaration, name: &str) -> String {
        match setting.kind {
            Kind::Authority | Kind::Controllers | Kind::Legislator => {
                key_of(name).public().to_string()
            }
            Kind::Alias => match self.controllers.first().filter(|_| controller_of(name).is_none())
            {
                Some(controller) => format!("{name}@{controller}:{}", key_of(name).public()),
                None => format!("{name}:{}", key_at(name).public()),
            },
            Kind::Portal => format!("{name}:{}", signer_key().public()),
            Kind::Superior | Kind::Predecessor | Kind::Value(_) => name.to_owned(),
        }
    }

    fn last<'s>(&'s self, chain: &'s [String]) -> Option<&'s Module> {
        self.files.get(chain)
    }
}
