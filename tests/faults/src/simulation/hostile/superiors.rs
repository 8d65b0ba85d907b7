//! The honest levels of a law: a bank whose money must be kept, and at times a root above it.

use anyhow::Result;
use fastrand::Rng;
use lgi_engine::Module;
use lgi_test_support::abi::manifest::Kind;
use lgi_test_support::abi::{Level, Power};
use lgi_test_support::{Draft, RELEASED_BUDGET, puppet};

use super::amendment::{Amendment, LEGISLATOR, keyed};
use super::currency::{CENTS, Currency};
use crate::cast;
use crate::simulation::Log;

/// The name of the level that conserves cash.
pub(super) const BANK: &str = "bank";
/// What the bank's certificate is worth.
pub(super) const FUNDS: u32 = 500;
/// What each of the bank's obligations holds.
pub(super) const ESCROW: u32 = 7;

/// How a level may pass an event on: not at all, plainly or firmly.
const KEEPS: &str = "";
const DELEGATES: &str = "delegate";
const INSISTS: &str = "insist";

pub(super) struct Superiors {
    pub(super) currency: Currency,
    pub(super) modules: Vec<Module>,
    pub(super) upgrade: Amendment,
    /// What each new agent holds.
    pub(super) endowment: u32,
    /// Whether money may be lost, since an agent can quit or a root can silence the bank.
    pub(super) may_lose: bool,
    /// Whether a subordinate can fail an arrival.
    pub(super) delegates_arrivals: bool,
}

/// The first release's `budget`, which declares nothing and never delegates.
pub(in crate::simulation) struct ReleasedBudget {
    module: Module,
    /// Itself, and the bundled `budget`, which is closed and conserves.
    successors: [Module; 2],
}

/// All that a seed decides about the bank.
#[derive(Clone, Copy)]
struct Bank {
    is_root: bool,
    is_closed: bool,
    protects: bool,
    quits: bool,
    saves: bool,
    endowment: u32,
    /// How it passes each event on, in the order of its script.
    delegations: [&'static str; 10],
}

impl Superiors {
    pub(super) fn draw(budget: &ReleasedBudget, rng: &mut Rng, log: &mut Log) -> Result<Self> {
        if rng.u8(..4) == 0 {
            log.note("roots that are the released budget", "");
            return Ok(budget.draw(rng));
        }
        let bank = Bank::draw(rng);
        let old = Module::parse(bank.draft(false).file())?;
        let root = (!bank.is_root).then(|| root(rng, bank.quits));
        let modules = match &root {
            Some(root) => vec![Module::parse(root.file())?, old.clone()],
            None => vec![old.clone()],
        };
        let (old, mut new) = match root.filter(|_| rng.bool()) {
            Some(root) => (modules[0].clone(), root.version(2)),
            None => {
                let in_cents = rng.bool();
                log.count("successors with a factor", in_cents.into());
                (old, bank.successor(in_cents))
            }
        };
        // A root that closed would clash with the bank, and not only with its refinements.
        new.manifest.closed |= old.name() == BANK && rng.u8(..6) == 0;
        log.count("banks below a root", (!bank.is_root).into());
        Ok(Self {
            currency: Currency::Cash,
            modules,
            upgrade: Amendment { old, new: vec![Module::parse(new.file())?] },
            endowment: bank.endowment,
            may_lose: bank.quits || !bank.is_root,
            delegates_arrivals: bank.delegations[0] == DELEGATES,
        })
    }

    /// The level whose money it is.
    pub(super) fn bank_level(&self) -> Level {
        (self.modules.len() - 1) as Level
    }
}

impl ReleasedBudget {
    pub(in crate::simulation) fn new() -> Result<Self> {
        let module = cast::bound(RELEASED_BUDGET, LEGISLATOR)?;
        let again = module.bind(&[("predecessor", &module.digest().to_string())])?;
        Ok(Self { module, successors: [again, cast::law("budget")?] })
    }

    fn draw(&self, rng: &mut Rng) -> Superiors {
        let new = vec![self.successors[usize::from(rng.bool())].clone()];
        Superiors {
            currency: Currency::Budget,
            modules: vec![self.module.clone()],
            upgrade: Amendment { old: self.module.clone(), new },
            endowment: 0,
            may_lose: false,
            delegates_arrivals: false,
        }
    }
}

impl Bank {
    fn draw(rng: &mut Rng) -> Self {
        let is_closed = rng.u8(..12) == 0;
        let choices: &[_] = match rng.u8(..4) {
            _ if is_closed => &[KEEPS],
            0 => &[DELEGATES],
            1 => &[INSISTS],
            _ => &[KEEPS, DELEGATES, INSISTS, INSISTS],
        };
        Self {
            is_root: rng.u8(..4) > 0,
            is_closed,
            protects: rng.u8(..3) == 0,
            quits: rng.bool(),
            saves: rng.bool(),
            endowment: if rng.bool() { 0 } else { 10 },
            delegations: [(); _].map(|()| choices[rng.usize(..choices.len())]),
        }
    }

    /// To delegate its own migration plainly would be to ask for a veto.
    fn successor(mut self, in_cents: bool) -> Draft {
        if let [.., migrate @ DELEGATES] = &mut self.delegations {
            *migrate = INSISTS;
        }
        self.draft(in_cents).version(2)
    }

    fn draft(&self, in_cents: bool) -> Draft {
        let cash = Currency::Cash;
        let minted = if in_cents { FUNDS * CENTS } else { FUNDS };
        let leaves = if self.saves { "power(save-state), power(quit)" } else { "power(quit)" };
        let rules = [
            ("arrived", "obey"),
            ("sent", "obey"),
            ("exception", "obey"),
            ("adopted", if self.saves { "power(get-state)" } else { "" }),
            ("created", ""),
            ("certified", &format!("mint(money, {minted}), {}", cash.credit(FUNDS))),
            ("due", &cash.credit(ESCROW)),
            ("disconnected", if self.quits { leaves } else { "" }),
            ("reconnected", ""),
            ("migrate", ""),
        ];
        let rules = rules.into_iter().zip(self.delegations);
        let script = script(rules.map(|((event, own), then)| (event, [own, then])));
        let mut draft = keyed(puppet(BANK, &script), "bank", Kind::Authority, "bank");
        draft = keyed(draft, "legislator", Kind::Legislator, LEGISLATOR);
        draft = if self.is_root { federated(draft) } else { draft.refines("root") };
        draft = cash.holdings(self.endowment).fold(draft, |draft, term| draft.initial(&term));
        if self.protects {
            draft = draft.protects("cash(_)").protects("cents(_)");
        }
        if self.quits {
            draft = draft.grants(Power::Quit).grants(Power::SaveState).grants(Power::GetState);
        }
        draft.manifest.closed = self.is_closed;
        draft.conserves(&Currency::quantity(in_cents))
    }
}

/// A root that knows nothing of money. Where it insists, its own part stands without the bank's.
fn root(rng: &mut Rng, quits: bool) -> Draft {
    let rules = [
        ("arrived", "deliver(heard)"),
        ("sent", ""),
        ("adopted", ""),
        ("created", ""),
        ("certified", ""),
        ("disconnected", if quits { "power(quit)" } else { "" }),
        ("reconnected", ""),
    ];
    let mut rules: Vec<_> = rules
        .map(|(event, own)| (event, [own, if rng.bool() { DELEGATES } else { INSISTS }]))
        .into();
    rules.push(("migrate", ["", if rng.bool() { KEEPS } else { INSISTS }]));
    let draft = keyed(puppet("root", &script(rules)), "legislator", Kind::Legislator, LEGISLATOR);
    let powers = [Power::Quit, Power::SaveState, Power::GetState, Power::Create];
    powers.into_iter().fold(federated(draft), Draft::grants)
}

fn federated(draft: Draft) -> Draft {
    keyed(draft, "controllers", Kind::Controllers, "ca")
}

fn script<'a>(rules: impl IntoIterator<Item = (&'a str, [&'a str; 2])>) -> String {
    let rule = |(event, steps): (_, [&str; 2])| {
        let steps: Vec<_> = steps.into_iter().filter(|step| !step.is_empty()).collect();
        format!("{event}: [{}]", steps.join(", "))
    };
    rules.into_iter().map(rule).collect::<Vec<_>>().join(", ")
}
