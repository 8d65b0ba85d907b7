//! How much there is of each conserved quantity, and where it is.
//!
//! Each figure is counted where it changes, and none is derived from the others, so
//! `held + in flight = minted - burnt - lost + received - sent` is a check and no definition.

use std::collections::BTreeMap;

use lgi_abi::LawId;
use lgi_engine::{Brought, Chain, Migrated, Stamp, Tally};
use lgi_protocol::api::{self, Amount};

use crate::ledger::Ledger;
use crate::rows::{AccountRow, Flow, Table};
use crate::{Controller, Result};

/// Changes to the accounts that are not yet written. Each version of a law has accounts of its own,
/// in its own units.
#[derive(Default)]
pub(crate) struct Postings(BTreeMap<(LawId, String), AccountRow>);

impl Postings {
    /// Takes in what a ruling did.
    pub(crate) fn tally(&mut self, chain: &Chain, tallies: &[Tally]) {
        for tally @ &Tally { held, minted, burnt, lost, .. } in tallies {
            if let Some((law, quantity)) = chain.quantity(tally)
                && [held, minted, burnt, lost] != [0; 4]
            {
                let change = AccountRow { held, minted, burnt, lost, ..AccountRow::default() };
                self.account(law, &quantity.name, quantity.factor).add(&change, 1);
            }
        }
    }

    /// A state has gone from one version of its law to another.
    pub(crate) fn migrate(&mut self, [old, new]: [&Chain; 2], migrated: &Migrated) -> Vec<Flow> {
        self.tally(old, &migrated.left);
        self.tally(new, &migrated.entered);
        flows(old, &migrated.left).into_iter().chain(flows(new, &migrated.entered)).collect()
    }

    /// A message has left its agent.
    pub(crate) fn depart(&mut self, stamps: &[Stamp]) {
        stamps.iter().for_each(|it| self.stamped(it).in_flight += i128::from(it.amount));
    }

    /// A message from here has had its arrival or its exception at an agent of `chain`. What that
    /// does not conserve is lost.
    pub(crate) fn land(&mut self, chain: &Chain, stamps: &[Stamp]) -> Vec<Flow> {
        let mut flows = Vec::new();
        for stamp in stamps {
            match chain.redeem(stamp) {
                Some(_) => self.stamped(stamp).in_flight -= i128::from(stamp.amount),
                None => flows.push(self.lose(chain, stamp)),
            }
        }
        flows
    }

    /// A message from here will have neither.
    pub(crate) fn lose(&mut self, chain: &Chain, stamp: &Stamp) -> Flow {
        let (account, lost) = (self.stamped(stamp), i128::from(stamp.amount));
        account.in_flight -= lost;
        account.lost += lost;
        let name = chain.level_of(stamp.law).map(|level| chain.name_at(level).to_owned());
        let law = name.unwrap_or_else(|| stamp.law.to_string());
        Flow { law, quantity: stamp.quantity.clone(), minted: 0, burnt: 0, lost }
    }

    /// A peer's message has arrived. Of its stamps, only those open an account that `chain` conserves,
    /// and those that it has `dropped`, which are lost.
    pub(crate) fn receive(
        &mut self,
        chain: &Chain,
        stamps: &[Stamp],
        dropped: &[&Stamp],
    ) -> Vec<Flow> {
        for stamp in stamps {
            if let Some((_, quantity, amount)) = chain.redeem(stamp) {
                self.account(chain.renew(stamp.law), &quantity.name, quantity.factor).received +=
                    amount;
            }
        }
        let lose = |&stamp: &&Stamp| {
            let account = self.stamped(stamp);
            account.received += i128::from(stamp.amount);
            account.in_flight += i128::from(stamp.amount);
            self.lose(chain, stamp)
        };
        dropped.iter().map(lose).collect()
    }

    /// A message from here has arrived at a peer.
    pub(crate) fn send(&mut self, stamps: &[Stamp]) {
        for stamp in stamps {
            let account = self.stamped(stamp);
            account.in_flight -= i128::from(stamp.amount);
            account.sent += i128::from(stamp.amount);
        }
    }

    pub(crate) fn absorb(&mut self, other: Self) {
        for ((law, name), change) in other.0 {
            let account = self.0.entry((law, name)).or_default();
            account.factor = change.factor;
            account.add(&change, 1);
        }
    }

    /// Adds them to the rows of one of the process's shards. An account is the sum over all shards.
    pub(crate) fn write(self, ledger: &mut Ledger) -> Result<()> {
        let Some(writer) = ledger.mine.iter().next() else { return Ok(()) };
        for ((law, name), change) in self.0 {
            let key = Table::Account.key().shard(writer).bytes(&law.0).name(&name);
            let stored = ledger.get::<(LawId, String, AccountRow)>(&key)?;
            let mut account = change;
            stored.iter().for_each(|(.., stored)| account.add(stored, 1));
            ledger.put(key, &(law, name, account));
        }
        Ok(())
    }

    fn stamped(&mut self, stamp: &Stamp) -> &mut AccountRow {
        self.account(stamp.law, &stamp.quantity, stamp.factor)
    }

    fn account(&mut self, law: LawId, name: &str, factor: u32) -> &mut AccountRow {
        let empty = AccountRow { factor, ..AccountRow::default() };
        self.0.entry((law, name.to_owned())).or_insert(empty)
    }
}

impl AccountRow {
    /// Adds another, in whose units each of this one's is `times` as large.
    fn add(&mut self, other: &Self, times: i128) {
        for (ours, theirs) in [
            (&mut self.held, other.held),
            (&mut self.in_flight, other.in_flight),
            (&mut self.minted, other.minted),
            (&mut self.burnt, other.burnt),
            (&mut self.lost, other.lost),
            (&mut self.received, other.received),
            (&mut self.sent, other.sent),
        ] {
            *ours = ours.saturating_add(theirs.saturating_mul(times));
        }
    }
}

/// What the journal shows of some tallies: each that mints, burns or loses.
pub(crate) fn flows(chain: &Chain, tallies: &[Tally]) -> Vec<Flow> {
    let flow = |tally @ &Tally { level, minted, burnt, lost, .. }: &Tally| {
        let (_, quantity) = chain.quantity(tally).filter(|_| [minted, burnt, lost] != [0; 3])?;
        let (law, quantity) = (chain.name_at(level).to_owned(), quantity.name.clone());
        Some(Flow { law, quantity, minted, burnt, lost })
    };
    tallies.iter().filter_map(flow).collect()
}

impl Flow {
    pub(crate) fn describe(&self) -> api::Flow {
        let [minted, burnt, lost] = [self.minted, self.burnt, self.lost].map(Amount);
        api::Flow { law: self.law.clone(), quantity: self.quantity.clone(), minted, burnt, lost }
    }
}

impl Controller {
    /// Each quantity that a law here conserves, as of the last commit. The versions of a law count
    /// together, in the smallest of their units.
    pub fn quantities(&mut self) -> Result<Vec<api::Quantity>> {
        let held = self.held()?;
        let (mut names, mut latest) = (BTreeMap::new(), BTreeMap::new());
        for (chain, row) in &held {
            let ids = chain.ids();
            names.extend(ids.iter().copied().zip(chain.modules().map(|it| it.name().to_owned())));
            let former = chain.lineage().former.into_iter().filter(|_| row.successor.is_none());
            latest.extend(former.map(|id| (id, chain.renew(id))).filter(|(id, new)| id != new));
        }
        let mut rows = self.ledger.committed(&Table::Account.key())?;
        for (chain, _) in &held {
            rows.extend(chain.quantities().filter_map(|(level, _, quantity)| {
                let empty = AccountRow { factor: quantity.factor, ..AccountRow::default() };
                Some((*chain.ids().get(usize::from(level))?, quantity.name.clone(), empty))
            }));
        }
        let mut versions = BTreeMap::<_, Vec<AccountRow>>::new();
        for (mut law, name, row) in rows {
            // A refinement that has stayed behind knows only of a version in between.
            for _ in 0..latest.len() {
                let Some(&later) = latest.get(&law) else { break };
                law = later;
            }
            let law_name = names.get(&law).cloned().unwrap_or_default();
            versions.entry((law_name, law, name)).or_default().push(row);
        }
        Ok(versions.into_iter().map(|(key, rows)| total(key, &rows)).collect())
    }

    /// The stamps of quantities that an earlier version of `chain` conserved, and it does not.
    pub(crate) fn dropped_from<'a>(
        &mut self,
        chain: &Chain,
        stamps: &'a [Stamp],
    ) -> Result<Vec<&'a Stamp>> {
        let mut dropped = Vec::new();
        for stamp in stamps.iter().filter(|stamp| chain.redeem(stamp).is_none()) {
            for (_, digest) in chain.former_modules(&[stamp.law]) {
                let module = self.parsed_module(digest)?;
                let mut quantities = module.manifest().conserves.iter();
                let had_it =
                    quantities.any(|it| it.name == stamp.quantity && it.factor == stamp.factor);
                dropped.extend(had_it.then_some(stamp));
            }
        }
        Ok(dropped)
    }

    /// What a message that a chain with these ids has made brings to an agent of `chain`.
    pub(crate) fn brought(
        &mut self,
        chain: &Chain,
        maker: &[LawId],
        stamps: &[Stamp],
    ) -> Result<Vec<Brought>> {
        if chain.quantities().next().is_none() {
            return Ok(Vec::new());
        }
        let redeemed = stamps.iter().filter_map(|stamp| chain.redeem(stamp));
        let mut brought: Vec<_> = redeemed
            .map(|(level, it, amount)| Brought {
                level,
                quantity: it.name.clone(),
                amount: Some(amount),
            })
            .collect();
        for (level, digest) in chain.former_modules(maker) {
            brought.extend(chain.unstamped_by(level, &self.parsed_module(digest)?));
        }
        Ok(brought)
    }
}

fn total((law, law_id, name): (String, LawId, String), rows: &[AccountRow]) -> api::Quantity {
    let factor =
        rows.iter().fold(1, |factor, row| least_multiple(factor, row.factor.max(1).into()));
    let mut sum = AccountRow::default();
    rows.iter().for_each(|row| sum.add(row, (factor / u64::from(row.factor.max(1))).into()));
    api::Quantity {
        law,
        law_id,
        name,
        factor,
        held: Amount(sum.held),
        in_flight: Amount(sum.in_flight),
        minted: Amount(sum.minted),
        burnt: Amount(sum.burnt),
        lost: Amount(sum.lost),
        received: Amount(sum.received),
        sent: Amount(sum.sent),
    }
}

/// It is the larger of the two, unless a law has dropped a quantity and declared it anew.
fn least_multiple(a: u64, b: u64) -> u64 {
    let (mut divisor, mut rest) = (a, b);
    while rest > 0 {
        (divisor, rest) = (rest, divisor % rest);
    }
    (a / divisor).saturating_mul(b)
}
