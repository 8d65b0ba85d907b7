//! The controller, on real Wasm and a real store.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, reason = "these are tests")]

mod adoption;
mod certificates;
mod conservation;
mod durability;
mod hierarchy;
mod journal;
mod life;
mod links;
mod messages;
mod migrations;
mod release;
mod replay;
mod rifts;
mod shards;
mod survey;
mod time;
mod upgrade;

use std::ops::Range;
use std::sync::{Arc, LazyLock, Mutex};

use lgi_abi::manifest::Kind;
use lgi_controller::Controller;
use lgi_engine::{Engine, Module, identify};
use lgi_protocol::api::{Adoption, Outcome, Problem, Send};
use lgi_protocol::limits::MAILBOX;
use lgi_protocol::{Certificate, Claims, Digest, LawId, LawSignature, SecretKey, Token};
use lgi_store::{Batch, Error, Redb, Row, Snapshot, Store, backup};
use lgi_test_support::{Draft, puppet, term};
use tempfile::TempDir;

static ENGINE: LazyLock<Engine> = LazyLock::new(|| Engine::new(None).unwrap());

/// Does as each message says, at both ends, and reports its exceptions.
fn obedient(name: &str) -> Draft {
    let events = "sent: [obey], arrived: [obey], created: [obey]";
    puppet(name, &format!("{events}, exception: [report-cause], due: [incr(fired, 1)]"))
}

fn modules(drafts: impl IntoIterator<Item = Draft>) -> Vec<Module> {
    drafts.into_iter().map(|draft| Module::parse(draft.file()).unwrap()).collect()
}

fn key(name: &str) -> SecretKey {
    SecretKey::from_seed(Digest::of([name.as_bytes()]))
}

fn token(name: &str) -> Token {
    Digest::of([name.as_bytes()]).to_string().parse().unwrap()
}

fn trusting(draft: Draft, authority: &str) -> Draft {
    draft.setting(authority, Kind::Authority, Some(&key(authority).public().to_string()))
}

fn with_portal(draft: Draft, to: &str) -> Draft {
    draft.setting("portal", Kind::Portal, Some(&format!("{to}:{}", key("signer").public())))
}

fn claims(subject: &str) -> Claims {
    let (subject, attributes) = (key(subject).public(), vec![term("funds(5)")]);
    Claims {
        subject,
        attributes,
        expires: 1000,
        once_for: None,
        serial: Digest([0; 32]),
        maker: None,
    }
}

/// How the store is to fail next.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Mishap {
    CommitIsLost,
    CommitIsKeptButFails,
    /// After so many that work.
    ReadFails(usize),
}

struct Unreliable(Redb, Arc<Mutex<Option<Mishap>>>);

impl Unreliable {
    fn read(&mut self) -> Result<&mut Redb, Error> {
        let mut mishap = self.1.lock().unwrap();
        match &mut *mishap {
            Some(Mishap::ReadFails(0)) => Err(Error::Failed(format!("{:?}", mishap.take()))),
            Some(Mishap::ReadFails(left)) => {
                *left -= 1;
                Ok(&mut self.0)
            }
            _ => Ok(&mut self.0),
        }
    }
}

impl Store for Unreliable {
    fn get(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        self.read()?.get(key)
    }

    fn scan(&mut self, keys: Range<&[u8]>, limit: usize) -> Result<Vec<Row>, Error> {
        self.read()?.scan(keys, limit)
    }

    fn commit(&mut self, batch: &Batch) -> Result<(), Error> {
        let mishap = self.1.lock().unwrap().take_if(|m| !matches!(m, Mishap::ReadFails(_)));
        if mishap != Some(Mishap::CommitIsLost) {
            self.0.commit(batch)?;
        }
        mishap.map_or(Ok(()), |mishap| Err(Error::Failed(format!("{mishap:?}"))))
    }

    fn snapshot(&mut self) -> Result<Snapshot, Error> {
        self.read()?.snapshot()
    }
}

struct World {
    controller: Controller,
    mishap: Arc<Mutex<Option<Mishap>>>,
    folder: TempDir,
}

impl World {
    fn new() -> Self {
        Self::open(tempfile::tempdir().unwrap())
    }

    fn open(folder: TempDir) -> Self {
        let mishap = Arc::default();
        let store = Unreliable(Redb::open(folder.path().join("db")).unwrap(), Arc::clone(&mishap));
        let controller =
            Controller::open(Box::new(store), ENGINE.clone(), Digest::random().unwrap()).unwrap();
        Self { controller, mishap, folder }
    }

    /// Loses whatever was not committed.
    fn crash(self) -> Self {
        drop(self.controller);
        Self::open(self.folder)
    }

    fn back_up(&mut self) -> Vec<u8> {
        backup::write(self.controller.snapshot().unwrap()).flat_map(Result::unwrap).collect()
    }

    fn restore(file: &[u8]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        backup::restore(file, &mut Redb::open(folder.path().join("db")).unwrap()).unwrap();
        Self::open(folder)
    }

    /// Loads a chain, with each level signed by the key `signer`.
    fn load(&mut self, drafts: impl IntoIterator<Item = Draft>) -> LawId {
        let modules = modules(drafts);
        let sign =
            |(module, id): (&Module, _)| LawSignature::new(&key("signer"), module.name(), id);
        let signatures: Vec<_> =
            modules.iter().zip(identify(&modules).unwrap()).map(sign).collect();
        self.controller.load(&ENGINE.admit(modules, &signatures).unwrap()).unwrap().id
    }

    /// ann and bob under one law.
    fn with(law: Draft) -> Self {
        let mut world = Self::new();
        let law = world.load([law]);
        world.adopt("ann", law);
        world.adopt("bob", law);
        world
    }

    fn adoption(&self, name: &str, law: &str, certificates: &[Certificate]) -> Adoption {
        let (law, certificates) = (law.to_owned(), certificates.to_vec());
        let mut adoption = Adoption {
            name: name.into(),
            law,
            token: Some(token(name)),
            certificates,
            ..Adoption::default()
        };
        adoption.prove(&key(name), self.controller.key());
        adoption
    }

    fn try_adopt(&mut self, adoption: &Adoption) -> Result<Result<LawId, Outcome>, Problem> {
        self.controller.adopt(adoption, adoption.token.as_ref().unwrap())
    }

    fn adopt(&mut self, name: &str, law: LawId) {
        assert_eq!(self.try_adopt(&self.adoption(name, &law.to_string(), &[])), Ok(Ok(law)));
        self.settle();
    }

    /// Neither steps nor commits.
    fn submit(&mut self, from: &str, steps: &str, key: Option<&str>) -> Result<Outcome, Problem> {
        let (message, idempotency_key) = (term(&format!("[{steps}]")), key.map(Into::into));
        self.controller.send(from, &Send { to: "anyone".into(), message, idempotency_key })
    }

    #[track_caller]
    fn send(&mut self, from: &str, steps: &str) {
        assert_eq!(self.submit(from, steps, None), Ok(Outcome::Accepted));
        self.settle();
    }

    fn settle(&mut self) {
        while self.controller.step().unwrap() {}
        self.controller.commit().unwrap();
    }

    fn at(&mut self, time: u64) {
        self.controller.advance(time);
        self.settle();
    }

    /// Takes all the mail.
    fn mail(&mut self, name: &str) -> Vec<String> {
        let mail = self.controller.mail(name, 0, usize::MAX).unwrap();
        self.controller.acknowledge(name, mail.last().map_or(0, |last| last.seq)).unwrap();
        mail.iter().map(|delivery| delivery.message.to_string()).collect()
    }

    fn fill_mailbox(&mut self, name: &str) {
        (0..MAILBOX / 1000).for_each(|_| self.send(name, "repeat(1000, deliver(old))"));
    }

    fn exists(&mut self, name: &str) -> bool {
        self.controller.agent(name).is_ok()
    }

    fn in_flight(&mut self, name: &str) -> u64 {
        self.controller.agent(name).unwrap().in_flight
    }

    /// Whether these bytes are anywhere in the store's file.
    fn stores(&self, wanted: &[u8]) -> bool {
        let file = std::fs::read(self.folder.path().join("db")).unwrap();
        file.windows(wanted.len()).any(|window| window == wanted)
    }

    fn state(&mut self, name: &str) -> Vec<String> {
        self.controller.agent(name).unwrap().state.iter().map(ToString::to_string).collect()
    }
}
