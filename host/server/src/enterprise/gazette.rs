//! The law server's acts, and what each asks of this controller.

use lgi_engine::{Engine, Module, ids};
use lgi_protocol::LawId;
use lgi_protocol::api::{Code, Law, Problem};
use lgi_protocol::law_server::{Edition, Request};
use tokio::task::spawn_blocking;

/// Every act, oldest first.
#[derive(Default)]
pub(super) struct Gazette(pub(super) Vec<Request>);

impl Gazette {
    /// The chain with which a law first came, unless it has been removed.
    pub(super) fn first_edition(&self, name: &str) -> Result<&Edition, Problem> {
        let mut editions = self.0.iter().filter_map(|act| match act {
            Request::AddLaw { edition, .. } | Request::ChangeLaw { edition, .. } => Some(edition),
            _ => None,
        });
        let unknown = || Code::NotFound.because(format!("the law server holds no law {name:?}"));
        let edition = editions.find(|edition| edition.path.iter().any(|it| it == name));
        let edition = edition.ok_or_else(unknown)?;
        if self
            .0
            .iter()
            .any(|act| matches!(act, Request::RemoveLaw(law) if edition.path.contains(law)))
        {
            return Err(Code::Conflict.because(format!("the law server has removed {name}")));
        }
        Ok(edition)
    }
}

/// Whether a controller with these laws has yet to follow an act. It adds only the laws that it wants.
pub(super) fn is_outstanding(act: &Request, laws: &[Law], wants: impl Fn(&String) -> bool) -> bool {
    match act {
        Request::AddLaw { edition, .. } => {
            edition.path.last().is_some_and(wants)
                && laws.iter().all(|law| Some(law.id) != id_of(edition))
        }
        Request::ChangeLaw { edition, succession, .. } => {
            let new = ids(edition.modules.iter().copied());
            let mut current = laws.iter().filter(|law| !law.retired);
            current.any(|law| {
                succession.replaces(&new, &Vec::from_iter(law.chain.iter().map(|it| it.id)))
            })
        }
        Request::RemoveLaw(name) => removed_by(name, laws).next().is_some(),
        _ => false,
    }
}

/// The name of the law that an act is about.
pub(super) fn subject(act: &Request) -> Option<&String> {
    match act {
        Request::AddLaw { edition, .. } => edition.path.last(),
        Request::ChangeLaw { law, .. } | Request::RemoveLaw(law) => Some(law),
        _ => None,
    }
}

/// The laws in service that have a level of this name.
pub(super) fn removed_by<'a>(name: &'a str, laws: &'a [Law]) -> impl Iterator<Item = &'a Law> {
    laws.iter().filter(move |law| !law.retired && law.chain.iter().any(|level| level.name == name))
}

pub(super) fn id_of(edition: &Edition) -> Option<LawId> {
    ids(edition.modules.iter().copied()).pop()
}

/// Checks that these files are the edition's laws, and compiles them away from the controller's thread.
pub(super) async fn compile(
    engine: &Engine,
    edition: &Edition,
    files: Vec<Vec<u8>>,
) -> Result<Vec<Module>, Problem> {
    let (engine, edition) = (engine.clone(), edition.clone());
    let compile = move || {
        let mut modules = Vec::new();
        for ((file, name), hash) in files.into_iter().zip(&edition.path).zip(&edition.modules) {
            let module =
                Module::parse(file).map_err(|e| Code::NoChain.because(format!("{name}: {e}")))?;
            if (module.name(), module.digest()) != (name, *hash) {
                return Err(
                    Code::NoChain.because(format!("the module for {name} is {}", module.name()))
                );
            }
            modules.push(module);
        }
        engine.admit_draft(modules.clone()).map_err(|error| error.problem())?;
        Ok(modules)
    };
    spawn_blocking(compile).await.map_err(|error| Code::Unavailable.because(error))?
}
