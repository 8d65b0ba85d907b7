//! The laws that a controller holds.

use lgi_abi::LawId;
use lgi_engine::{Chain, Module, Past, identify, ids};
use lgi_protocol::api::{Code, Law};
use lgi_protocol::{Digest, LawSignature};
use serde_bytes::{ByteBuf, Bytes};

use crate::rows::{Key, LawRow, Table};
use crate::{Controller, Result};

/// The fewest digits of an id that name a law.
pub(crate) const SHORT_ID: usize = 8;

impl Controller {
    /// Takes in a law that an engine has admitted.
    pub fn load(&mut self, chain: &Chain) -> Result<Law> {
        let signatures: Vec<_> = chain.signatures().cloned().collect();
        self.load_modules(chain.modules().cloned().collect(), &signatures)
    }

    /// Admits a law and takes it in. Loading one again adds its new signatures, and ends its
    /// retirement.
    pub fn load_modules(
        &mut self,
        modules: Vec<Module>,
        signatures: &[LawSignature],
    ) -> Result<Law> {
        let chain = self.admit_current(modules, signatures)?;
        self.hold(&chain, false)
    }

    /// Whether [`load_modules`](Self::load_modules) would take a law. It stores nothing.
    pub fn admit_current(
        &mut self,
        modules: Vec<Module>,
        signatures: &[LawSignature],
    ) -> Result<Chain> {
        let (signatures, past) = self.known_of(&modules, signatures, Past::default())?;
        let chain = self.engine.admit_with_past(modules, &signatures, past);
        let chain = chain.map_err(|error| error.problem())?;
        self.check_room_for(&chain)?;
        if self.held()?.iter().any(|(later, _)| chain.is_behind(&later.lineage())) {
            let why = format!(
                "{} or one of its superiors has been replaced; `lgi law list` shows by what",
                chain.name()
            );
            return Err(Code::Conflict.because(why));
        }
        Ok(chain)
    }

    /// Takes in a law whose superiors may since have been replaced. Their upgrades must follow.
    pub fn load_as_it_was(
        &mut self,
        modules: Vec<Module>,
        signatures: &[LawSignature],
    ) -> Result<Law> {
        identify(&modules).map_err(|error| Code::NoChain.because(error))?;
        let chain = self.readmit(modules, signatures, Past::default())?;
        self.check_room_for(&chain)?;
        self.hold(&chain, false)
    }

    /// Every law, by name and then by id.
    pub fn laws(&mut self) -> Result<Vec<Law>> {
        let mut laws: Vec<_> =
            self.held()?.iter().map(|(chain, row)| describe(chain, row)).collect();
        laws.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(laws)
    }

    /// Closes a law to new agents. Those it has go on as before.
    pub fn retire(&mut self, law: &str) -> Result<Law> {
        let id = self.find_law(law)?.id;
        self.update_law(id, |row| row.retired = true)?;
        self.law(id)
    }

    /// The file with this hash, if the controller has it.
    pub fn module(&mut self, hash: Digest) -> Result<Option<Vec<u8>>> {
        Ok(self.ledger.get(&module_key(hash))?.map(ByteBuf::into_vec))
    }

    /// Stores a file under its hash.
    pub fn keep_module(&mut self, module: &Module) {
        self.ledger.put(module_key(module.digest()), &Bytes::new(module.bytes()));
    }

    /// The law that an id, the start of one or a name stands for. A law's author picks its name, so
    /// an id comes first. A name means the latest version, and passes over retired laws if it can.
    pub fn find_law(&mut self, wanted: &str) -> Result<Law> {
        if let Ok(id) = wanted.parse()
            && self.ledger.get::<LawRow>(&key(id))?.is_some()
        {
            return self.law(id);
        }
        let laws = self.laws()?;
        let mut latest = Vec::new();
        for law in laws.iter().filter(|law| law.name == wanted) {
            latest.push(self.latest(law.id)?);
        }
        let tests: [&dyn Fn(&Law) -> bool; 3] = [
            &|law| wanted.len() >= SHORT_ID && law.id.to_string().starts_with(wanted),
            &|law| latest.contains(&law.id) && !law.retired,
            &|law| latest.contains(&law.id),
        ];
        let matches = tests.map(|test| laws.iter().filter(|law| test(law)).collect::<Vec<_>>());
        match matches.iter().map(Vec::as_slice).find(|found| !found.is_empty()) {
            Some(&[law]) => Ok(law.clone()),
            Some(several) => {
                let ids: Vec<_> = several.iter().map(|law| law.id.to_string()).collect();
                let message = format!("{wanted} may mean {}; give an id", ids.join(" or "));
                Err(Code::BadRequest.because(message))
            }
            None => Err(Code::NotFound.because(format!(
                "no law {wanted:?} is loaded; give a name, or {SHORT_ID} or more digits of an id"
            ))),
        }
    }

    /// The last of a law's successors, or else that law.
    pub fn latest(&mut self, mut id: LawId) -> Result<LawId> {
        while let Some(LawRow { successor: Some(next), .. }) = self.ledger.get(&key(id))? {
            id = next;
        }
        Ok(id)
    }

    pub(crate) fn law(&mut self, id: LawId) -> Result<Law> {
        Ok(describe(&self.chain(id)?, &self.ledger.expect(&key(id))?))
    }

    /// Every law, by id.
    pub(crate) fn held(&mut self) -> Result<Vec<(Chain, LawRow)>> {
        let rows = self.ledger.all::<LawRow>(&Table::Law.key())?.into_iter();
        rows.map(|(key, row)| {
            let id = LawId(key.rest().try_into().map_err(|_| self.ledger.damaged())?);
            Ok((self.chain(id)?, row))
        })
        .collect()
    }

    pub(crate) fn chain(&mut self, id: LawId) -> Result<Chain> {
        if let Some(chain) = self.chains.get(&id) {
            return Ok(chain.clone());
        }
        let row: LawRow = self.ledger.expect(&key(id))?;
        let modules = row.modules.iter().map(|&digest| self.parsed_module(digest));
        let modules = modules.collect::<Result<_>>()?;
        let chain = self.engine.readmit(modules, &row.signatures, row.past);
        let chain = chain
            .map_err(|error| Code::Unavailable.because(format!("the stored law {id}: {error}")))?;
        if chain.id() != id {
            return Err(self.ledger.damaged());
        }
        self.chains.insert(id, chain.clone());
        Ok(chain)
    }

    /// Whether the store has a law just as this chain has it.
    pub(crate) fn is_stored(&mut self, chain: &Chain) -> bool {
        self.ledger.get::<LawRow>(&key(chain.id())).ok().flatten().is_some_and(|row| {
            row.past == *chain.past() && row.signatures.iter().eq(chain.signatures())
        })
    }

    /// A module that some law here has, or has had.
    pub(crate) fn parsed_module(&mut self, digest: Digest) -> Result<Module> {
        if let Some(module) = self.modules.get(&digest) {
            return Ok(module.clone());
        }
        let file: ByteBuf = self.ledger.expect(&module_key(digest))?;
        let module = Module::parse(file.into_vec()).map_err(|error| {
            Code::Unavailable.because(format!("the stored module {digest}: {error}"))
        })?;
        Ok(self.modules.entry(digest).or_insert(module).clone())
    }

    /// Admits a chain again, with all that is known of it here.
    pub(crate) fn readmit(
        &mut self,
        modules: Vec<Module>,
        signatures: &[LawSignature],
        past: Past,
    ) -> Result<Chain> {
        let (signatures, past) = self.known_of(&modules, signatures, past)?;
        self.engine.readmit(modules, &signatures, past).map_err(|error| error.problem())
    }

    /// Adds to a chain's signatures and its past those of the levels that it shares with other laws.
    fn known_of(
        &mut self,
        modules: &[Module],
        signatures: &[LawSignature],
        mut past: Past,
    ) -> Result<(Vec<LawSignature>, Past)> {
        let ids = ids(modules.iter().map(Module::digest));
        let mut signatures = signatures.to_vec();
        for (other, _) in self.held()? {
            let is_same = ids.last() == Some(&other.id());
            let shared = if is_same { other.past().clone() } else { other.past_shared_with(&ids) };
            let is_kept = |it: &&LawSignature| ids.contains(&it.id) || shared.has(it.id);
            for signature in other.signatures().filter(is_kept) {
                if !signatures.contains(signature) {
                    signatures.push(signature.clone());
                }
            }
            past.merge(&shared);
        }
        Ok((signatures, past))
    }

    /// Stores a law as this chain has it. One that has a successor keeps that.
    pub(crate) fn hold(&mut self, chain: &Chain, retired: bool) -> Result<Law> {
        chain.modules().for_each(|module| self.keep_module(module));
        self.modules.extend(chain.modules().map(|module| (module.digest(), module.clone())));
        let row = LawRow {
            modules: chain.modules().map(Module::digest).collect(),
            signatures: chain.signatures().cloned().collect(),
            past: chain.past().clone(),
            retired,
            successor: self.ledger.get(&key(chain.id()))?.and_then(|row: LawRow| row.successor),
        };
        self.ledger.put(key(chain.id()), &row);
        self.chains.insert(chain.id(), chain.clone());
        Ok(describe(chain, &row))
    }

    pub(crate) fn update_law(&mut self, id: LawId, change: impl FnOnce(&mut LawRow)) -> Result<()> {
        let mut row = self.ledger.expect(&key(id))?;
        change(&mut row);
        self.ledger.put(key(id), &row);
        Ok(())
    }

    fn check_room_for(&mut self, chain: &Chain) -> Result<()> {
        if self.ledger.get::<()>(&key(chain.id()))?.is_none() {
            let held = self.ledger.all::<()>(&Table::Law.key())?.len();
            self.check_room_for_law(held)?;
        }
        Ok(())
    }
}

fn key(id: LawId) -> Key {
    Table::Law.key().bytes(&id.0)
}

fn module_key(hash: Digest) -> Key {
    Table::Module.key().bytes(&hash.0)
}

pub(crate) fn describe(chain: &Chain, row: &LawRow) -> Law {
    let (id, name, successor) = (chain.id(), chain.name().to_owned(), row.successor);
    Law { id, name, chain: chain.levels(), retired: row.retired || successor.is_some(), successor }
}
