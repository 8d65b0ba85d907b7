//! The laws that a controller holds.

use lgi_abi::LawId;
use lgi_abi::limits::SIGNATURES;
use lgi_engine::{Chain, Module};
use lgi_protocol::api::{Code, Law};

use crate::rows::{Key, LawRow, Table};
use crate::{Controller, Result};

/// The fewest digits of an id that name a law.
pub(crate) const SHORT_ID: usize = 8;

impl Controller {
    /// Takes in a law. Loading one again adds its new signatures, and ends its retirement.
    pub fn load(&mut self, chain: &Chain) -> Result<Law> {
        let known: Option<LawRow> = self.ledger.get(&key(chain.id()))?;
        let mut signatures = known.map(|row| row.signatures).unwrap_or_default();
        for signature in chain.signatures() {
            if !signatures.contains(signature) {
                signatures.push(signature.clone());
            }
        }
        if signatures.len() > SIGNATURES {
            return Err(
                Code::TooLarge.because(format!("a law has at most {SIGNATURES} signatures"))
            );
        }
        for module in chain.modules() {
            self.ledger.put(Table::Module.key().bytes(&module.digest().0), &module.bytes());
        }
        let modules = chain.modules().map(Module::digest).collect();
        self.ledger.put(key(chain.id()), &LawRow { modules, signatures, retired: false });
        self.chains.remove(&chain.id());
        self.law(chain.id())
    }

    /// Every law, by name and then by id.
    pub fn laws(&mut self) -> Result<Vec<Law>> {
        let mut laws = Vec::new();
        for (key, row) in self.ledger.all::<LawRow>(&Table::Law.key())? {
            let id = LawId(key.rest().try_into().map_err(|_| self.ledger.damaged())?);
            laws.push(describe(&self.chain(id)?, &row));
        }
        laws.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(laws)
    }

    /// Closes a law to new agents. Those it has go on as before.
    pub fn retire(&mut self, law: &str) -> Result<Law> {
        let id = self.find_law(law)?.id;
        let row = self.ledger.expect(&key(id))?;
        self.ledger.put(key(id), &LawRow { retired: true, ..row });
        self.law(id)
    }

    /// The law that an id, the start of one or a name stands for. A law's author picks its name, so
    /// an id comes first; and a name passes over retired laws if it can.
    pub(crate) fn find_law(&mut self, wanted: &str) -> Result<Law> {
        if let Ok(id) = wanted.parse()
            && self.ledger.get::<LawRow>(&key(id))?.is_some()
        {
            return self.law(id);
        }
        let laws = self.laws()?;
        let tests: [&dyn Fn(&Law) -> bool; 3] = [
            &|law| wanted.len() >= SHORT_ID && law.id.to_string().starts_with(wanted),
            &|law| law.name == wanted && !law.retired,
            &|law| law.name == wanted,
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

    pub(crate) fn law(&mut self, id: LawId) -> Result<Law> {
        Ok(describe(&self.chain(id)?, &self.ledger.expect(&key(id))?))
    }

    pub(crate) fn chain(&mut self, id: LawId) -> Result<Chain> {
        if let Some(chain) = self.chains.get(&id) {
            return Ok(chain.clone());
        }
        let row: LawRow = self.ledger.expect(&key(id))?;
        let refused = |error: &dyn ToString| {
            Code::Unavailable.because(format!("the stored law {id}: {}", error.to_string()))
        };
        let mut modules = Vec::new();
        for digest in &row.modules {
            let file: Vec<u8> = self.ledger.expect(&Table::Module.key().bytes(&digest.0))?;
            modules.push(Module::parse(file).map_err(|error| refused(&error))?);
        }
        let chain = self.engine.admit(modules, &row.signatures).map_err(|error| refused(&error))?;
        if chain.id() != id {
            return Err(self.ledger.damaged());
        }
        self.chains.insert(id, chain.clone());
        Ok(chain)
    }
}

fn key(id: LawId) -> Key {
    Table::Law.key().bytes(&id.0)
}

fn describe(chain: &Chain, row: &LawRow) -> Law {
    let (id, name) = (chain.id(), chain.name().to_owned());
    Law { id, name, chain: chain.levels(), retired: row.retired }
}
