//! What the actors were told, and whether that and the controllers' state agree in the end.

use std::collections::BTreeMap;

use anyhow::{Context, Result, bail, ensure};
use lgi_protocol::TermBuf;
use lgi_protocol::api::{Agent, Delivery};

/// What one actor knows.
#[derive(Clone, Default)]
pub(crate) struct Book {
    pub(crate) address: String,
    pub(crate) funds: u64,
    /// Each transfer that its controller acknowledged, in order: to whom, and how much.
    pub(crate) sent: Vec<(String, u64)>,
    /// The same for each that was delivered to it.
    received: Vec<(String, u64)>,
    /// The amounts that its law said came back.
    rolled_back: Vec<u64>,
    /// The `seq` of the last delivery.
    pub(crate) read: u64,
}

impl Book {
    pub(crate) fn new(address: String, funds: u64) -> Self {
        Self { address, funds, ..Self::default() }
    }

    /// Takes deliveries, some of which it may have seen.
    pub(crate) fn receive(&mut self, mail: &[Delivery]) -> Result<()> {
        for Delivery { seq, from, message, .. } in mail {
            ensure!(*seq <= self.read + 1, "{} never got delivery {}", self.address, self.read + 1);
            if *seq > self.read {
                self.read = *seq;
                self.received.extend(amount(message, "send-budget").map(|n| (from.clone(), n)));
                self.rolled_back.extend(amount(message, "rolled-back"));
            }
        }
        Ok(())
    }

    /// Adds what another copy has received.
    pub(crate) fn with_mail_of(self, other: Self) -> Self {
        Self { received: other.received, read: other.read, ..self }
    }
}

/// The money that an agent can spend.
pub(crate) fn free_budget(agent: &Agent) -> u64 {
    let sum = |functor| agent.state.iter().filter_map(|term| amount(term, functor)).sum::<u64>();
    (sum("budget") + sum("cents") / 100).saturating_sub(sum("reserved"))
}

/// Checks the books against each agent's budget, once nothing is in flight. With `relayed`, a
/// transfer may have come by way of a repository, as part of a sum. Gives the total.
pub(crate) fn audit(books: &[Book], budgets: &[u64], relayed: bool) -> Result<u64> {
    let (funds, total) =
        (books.iter().map(|book| book.funds).sum::<u64>(), budgets.iter().sum::<u64>());
    ensure!(total == funds, "money is not conserved: the bank gave {funds}, and there is {total}");

    let mut due: BTreeMap<_, _> = books.iter().map(|b| (&b.address, i128::from(b.funds))).collect();
    for from in books {
        for to in books {
            let (mut sent, got) =
                (with(&from.sent, &to.address), with(&to.received, &from.address));
            sent.retain(|amount| !from.rolled_back.contains(amount));
            compare(&sent, &got, relayed)
                .with_context(|| format!("from {} to {}", from.address, to.address))?;
            let sum: i128 = sent.iter().copied().map(i128::from).sum();
            *due.entry(&from.address).or_default() -= sum;
            *due.entry(&to.address).or_default() += sum;
        }
    }
    for (Book { address, .. }, &budget) in books.iter().zip(budgets) {
        let due = due.get(address).copied().unwrap_or_default();
        ensure!(due == i128::from(budget), "{address} has {budget}, and by the books {due}");
    }
    Ok(total)
}

fn compare(sent: &[u64], got: &[u64], may_skip: bool) -> Result<()> {
    let mut rest = sent.iter();
    for amount in got {
        if !rest.any(|next| next == amount) {
            bail!("the transfer of {amount} came twice, out of order or unsent");
        }
    }
    ensure!(
        may_skip || got.len() == sent.len(),
        "{} of {} transfers are lost",
        sent.len() - got.len(),
        sent.len()
    );
    Ok(())
}

fn with(transfers: &[(String, u64)], other: &str) -> Vec<u64> {
    transfers.iter().filter(|(address, _)| address == other).map(|&(_, amount)| amount).collect()
}

fn amount(term: &TermBuf, functor: &str) -> Option<u64> {
    let (_, argument) = term.as_term().split().filter(|&(name, _)| name == functor)?;
    argument?.to_string().parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_audit_finds_each_way_to_go_wrong() {
        let verdict = |got: &[u64], budgets: [u64; 2]| {
            let sent =
                [1, 2, 4].map(|n| ("bob".to_owned(), n)).into_iter().chain([("nobody".into(), 9)]);
            let ann = Book { sent: sent.collect(), ..Book::new("ann".into(), 10) };
            let received = got.iter().map(|&n| ("ann".to_owned(), n)).collect();
            let bob = Book { received, ..Book::new("bob".into(), 0) };
            audit(&[ann, bob], &budgets, false).map_err(|error| format!("{error:#}"))
        };
        assert_eq!(verdict(&[1, 2, 4], [3, 7]), Ok(10));
        for (got, budgets, saying) in [
            (&[1, 2, 4][..], [3, 8], "not conserved"),
            (&[1, 2, 4], [4, 6], "ann has 4, and by the books 3"),
            (&[1, 4], [3, 7], "1 of 3 transfers are lost"),
            (&[1, 2, 2, 4], [3, 7], "2 came twice"),
            (&[1, 4, 2], [3, 7], "2 came twice, out of order"),
        ] {
            assert!(verdict(got, budgets).unwrap_err().contains(saying), "{got:?}");
        }
    }
}
