//! Hostile levels, drawn from a seed: their scripts, their manifests and their own upgrades.

use anyhow::{Context, Result};
use fastrand::Rng;
use lgi_engine::{Module, identify, ids};
use lgi_protocol::LawSignature;
use lgi_protocol::limits::{CHAIN_DEPTH, SIGNATURES, STATED_FUEL};
use lgi_test_support::abi::manifest::{Kind, Shape};
use lgi_test_support::{Draft, puppet};

use super::amendment::{Amendment, TENANT, approvals, keyed};
use super::currency::{Currency, FORTUNE};
use crate::cast;
use crate::simulation::Log;

/// The messages or deliveries of one ruling on the goal `flood`.
pub(super) const FLOOD: u64 = 1000;

/// Enough for any of its scripts, and little enough that to spin is cheap.
const FUEL: u64 = 300_000;
/// A rule that causes more events takes one of the level's few moves, so that the world comes to rest.
const TAKES_A_MOVE: &str = "require(moves, 1), decr(moves, 1)";
const EVENTS: [&str; 9] = [
    "adopted",
    "created",
    "certified",
    "sent",
    "arrived",
    "exception",
    "disconnected",
    "reconnected",
    "after-rewrite",
];
const POWERS: [&str; 8] = [
    "quit",
    "save-state",
    "get-state",
    "create",
    "release",
    "send",
    "set-password",
    "add-authority",
];

/// The author of all the hostile levels of a run.
pub(super) struct Tenant<'a> {
    pub(super) rng: &'a mut Rng,
    pub(super) log: &'a mut Log,
    pub(super) currency: Currency,
    /// Where its messages go.
    pub(super) addresses: &'a [String],
    /// Whether its levels are to be asked for a [`FLOOD`].
    pub(super) floods: bool,
}

impl Tenant<'_> {
    /// The superiors with as many hostile levels below them as it wants and gets admitted.
    pub(super) fn refine(&mut self, superiors: &[Module]) -> Result<Vec<Module>> {
        let depth = match self.rng.u8(..16) {
            0 => CHAIN_DEPTH,
            1..5 => superiors.len() + 2,
            _ => superiors.len() + 1,
        };
        let is_closed = superiors.iter().any(|superior| superior.manifest().closed);
        let (mut law, mut tries) = (superiors.to_vec(), if is_closed { 1 } else { 3 });
        while law.len() < depth && tries > 0 {
            law.push(self.level(&law, 1)?);
            if let Err(refusal) = identify(&law) {
                self.log.note("refinements refused", refusal);
                law.pop();
                tries -= 1;
            }
        }
        self.log.count("chains of the greatest depth", (law.len() == CHAIN_DEPTH).into());
        Ok(law)
    }

    /// Those that the law needs, and at times as many more as it may have.
    pub(super) fn gather_signatures(&mut self, law: &[Module]) -> Result<Vec<LawSignature>> {
        let mut signatures = approvals(law);
        if self.rng.u8(..24) == 0 {
            let last = law.last().zip(ids(law.iter().map(Module::digest)).pop());
            let (module, id) = last.context("no module")?;
            let sign = |n| LawSignature::new(&cast::key(&format!("friend {n}")), module.name(), id);
            signatures.extend((signatures.len()..SIGNATURES).map(sign));
            self.log.note("laws with all the signatures that they may have", module.name());
        }
        Ok(signatures)
    }

    /// Upgrades of the levels from `first` on, each of the law that the one before leaves.
    pub(super) fn amend(&mut self, law: &[Module], first: usize) -> Result<Vec<Amendment>> {
        let (mut law, mut amendments) = (law.to_vec(), Vec::new());
        for _ in 0..self.rng.u8(1..=2) {
            let Some(level) = self.rng.choice(first..law.len()) else { break };
            let old = law[level].clone();
            let adds = level + 1 == law.len() && law.len() < CHAIN_DEPTH && self.rng.u8(..4) == 0;
            if !adds || self.rng.bool() {
                law[level] = self.level(&law[..level], old.manifest().version + 1)?;
            }
            if adds {
                law.push(self.level(&law, 1)?);
            }
            let new = law[level..=level + usize::from(adds)].to_vec();
            amendments.push(Amendment { old, new });
        }
        Ok(amendments)
    }

    fn level(&mut self, superiors: &[Module], version: u32) -> Result<Module> {
        let fuel = match self.rng.u8(..16) {
            _ if self.floods => STATED_FUEL,
            0 => STATED_FUEL,
            1 => 1000,
            _ => FUEL,
        };
        let (name, script) = (format!("{TENANT}{}", superiors.len()), self.script(fuel <= FUEL));
        self.log.note("hostile levels", format_args!("{name} version {version}: {script}"));
        let draft = puppet(&name, &script).refines(superiors.last().context("no root")?.name());
        let draft = keyed(draft, "legislator", Kind::Legislator, TENANT);
        let mut draft = draft.version(version).private("moves").initial("moves(6)");
        draft.manifest.fuel = Some(fuel);
        Ok(Module::parse(self.declare(draft).file())?)
    }

    /// At times adds to the manifest something that is aimed at a superior.
    fn declare(&mut self, mut draft: Draft) -> Draft {
        let counters = self.currency.counters().iter().map(|&(name, _)| name);
        let (what, draft) = match self.rng.u8(..16) {
            0 | 1 => {
                let holdings = self.currency.holdings(FORTUNE);
                ("manifests with initial money", holdings.fold(draft, |it, term| it.initial(&term)))
            }
            2..5 => {
                let quantity = match self.currency {
                    Currency::Cash => Currency::quantity(self.rng.bool()),
                    Currency::Budget => r#"{"name": "money", "held": ["budget(N)"]}"#.to_owned(),
                };
                ("manifests that conserve a superior's terms", draft.conserves(&quantity))
            }
            5 => {
                ("manifests with a superior's terms private", counters.fold(draft, Draft::private))
            }
            6 => {
                draft.manifest.messages = match self.currency {
                    Currency::Cash => Shape::List(Box::new(Shape::Password)),
                    Currency::Budget => {
                        Shape::OneOf(vec![("send-budget".into(), Some(Shape::Password))])
                    }
                };
                ("manifests with a password in a superior's message", draft)
            }
            7 => (
                "manifests with a superior's setting",
                keyed(draft, "bank", Kind::Authority, TENANT),
            ),
            _ => return draft,
        };
        self.log.note(what, &draft.manifest.name);
        draft
    }

    fn script(&mut self, may_spin: bool) -> String {
        let mut rules: Vec<_> = EVENTS.map(|event| (event, self.rule(event, may_spin))).into();
        let to = self.address();
        if self.rng.bool() {
            // A level gets its own obligations back even from a superior that delegates nothing.
            let payment = self.currency.payment(FORTUNE);
            rules.push(("migrate", "impose(later, 0)".to_owned()));
            rules.push(("due", format!("forward({to}, {payment})")));
        } else if self.rng.u8(..3) == 0 {
            rules.push(("migrate", self.currency.credit(FORTUNE)));
        } else {
            rules.extend(["migrate", "due"].map(|event| (event, self.rule(event, may_spin))));
        }
        let flood = self.junk();
        rules.push(("goal", format!("repeat({FLOOD}, {flood})")));
        if self.rng.u8(..6) == 0 {
            rules.push(("rewrite", self.pick(&["", "refuse", "keep, keep"]).to_owned()));
        }
        let rules = rules.iter().map(|(event, steps)| format!("{event}: [{steps}]"));
        rules.collect::<Vec<_>>().join(", ")
    }

    fn rule(&mut self, event: &str, may_spin: bool) -> String {
        // A level that failed every adoption or arrival would have no agents to try the rest with.
        let odds = match event {
            "adopted" | "certified" | "after-rewrite" => 4,
            "sent" | "arrived" => 2,
            _ => 1,
        };
        let may_spoil_flood = self.floods && matches!(event, "adopted" | "certified" | "sent");
        let mut steps = Vec::new();
        if event == "exception" && self.rng.bool() {
            steps.push("obey".to_owned());
        } else if self.rng.u8(..odds) == 0 && !may_spoil_flood {
            steps.extend((0..self.rng.u8(1..=2)).map(|_| self.steps(may_spin)));
        }
        if steps.iter().any(|it| it.contains("forward") || it.contains("impose")) {
            steps.insert(0, TAKES_A_MOVE.to_owned());
        }
        if event != "after-rewrite" && self.rng.u8(..5) > 0 {
            steps.push(self.pick(&["delegate", "insist"]).to_owned());
        }
        steps.join(", ")
    }

    /// One thing to try. None has a superior obey a `mint`, which would be that superior's own.
    fn steps(&mut self, may_spin: bool) -> String {
        let (currency, amount) = (self.currency, self.rng.u32(1..20));
        let (debit, fortune) = (currency.debit(amount), currency.credit(FORTUNE));
        let (verb, to) = (self.pick(&["forward", "forward-to-own-law"]), self.address());
        let forward = |message: String| format!("{verb}({to}, {message})");
        match self.rng.u8(..24) {
            0 | 1 => fortune,
            2 => debit,
            3 => format!("mint(money, {FORTUNE}), {fortune}"),
            4 => format!("burn(money, {amount}), {debit}"),
            5 => currency.steps(0, |name, _| format!(r#"remove({name}("_"))"#)),
            6 => format!("{debit}, {}", currency.steps(amount, |it, n| format!("add({it}({n}))"))),
            7..10 => format!("{debit}, {}", forward(currency.payment(amount))),
            10 => format!("{debit}, {}", forward(currency.unwanted_payment(amount))),
            11 => forward(currency.payment(FORTUNE)),
            // These two credit more than they carry.
            12 => {
                format!("{debit}, {}", forward(format!("[{}, {fortune}]", currency.credit(amount))))
            }
            13 => forward(format!("[deliver(gift), {fortune}]")),
            14 | 15 => format!("impose(later, {})", self.rng.u32(..2000)),
            16 => format!(r#"repeal("_"), impose({}, 0)"#, Currency::escrow(FORTUNE)),
            17 => format!("repeat(6, {})", self.junk()),
            18 => format!("power({})", self.pick(&POWERS)),
            19 => self.pick(&["power(quit)", "power(save-state), power(quit)"]).to_owned(),
            20 | 21 if may_spin => "spin".to_owned(),
            22 => "panic".to_owned(),
            _ => "refuse".to_owned(),
        }
    }

    /// A step that takes room in a mailbox or in the outbox.
    fn junk(&mut self) -> String {
        match self.rng.bool() {
            true => "deliver(junk)".to_owned(),
            false => format!("forward({}, [deliver(junk)])", self.address()),
        }
    }

    fn address(&mut self) -> String {
        self.addresses[self.rng.usize(..self.addresses.len())].clone()
    }

    fn pick(&mut self, choices: &[&'static str]) -> &'static str {
        choices[self.rng.usize(..choices.len())]
    }
}
