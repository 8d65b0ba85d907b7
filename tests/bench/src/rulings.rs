//! The ruling on a purchase order: encode the event, call the law, check and apply its operations,
//! and leave the sandbox ready for the next.

use std::hint::black_box;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use lgi_abi::state::{State, Viewer};
use lgi_abi::term::Writer;
use lgi_abi::{Event, Op, Term};
use lgi_engine::{
    Chain, Engine, HostError, HostFacts, Judgement, Occasion, Ruling, Worker, unstable,
};
use lgi_protocol::limits::MEMORY_BYTES;
use lgi_test_support::term;
use wasmtime::{Config, Enabled, PoolingAllocationConfig};

use crate::component::Components;
use crate::figures::Target::{AtLeast, AtMost};
use crate::figures::{Figures, median, race};
use crate::hospital;
use crate::peers::{Cedar, Regorus};

/// Enough for every order of a run.
const RICH: Buyer = Buyer { is_staff: true, budget: 1 << 50 };

#[derive(Clone, Copy, Debug)]
pub(crate) struct Buyer {
    pub(crate) is_staff: bool,
    pub(crate) budget: u64,
}

pub(crate) fn measure(figures: &mut Figures) -> Result<()> {
    let engine = Engine::new(None)?;
    let (one, three) = (hospital::purchasing(&engine), hospital::chain(&engine, 3));
    check_agreement(&one, &three)?;

    let (cedar, interpreter, mut machine) =
        (Cedar::new(RICH)?, Regorus::new(RICH)?, Regorus::new(RICH)?);
    let (mut alone, mut chained) = (production(&one, RICH), production(&three, RICH));
    let prepared = cedar.request("gloves", 60);
    let [ruling, chain3, cedar, decision, interpreted, executed] = race([
        &mut || order(&mut |specs, payment| alone(specs, payment).is_some()),
        &mut || order(&mut |specs, payment| chained(specs, payment).is_some()),
        &mut || order(&mut |specs, payment| cedar.allows(&cedar.request(specs, payment))),
        &mut || order(&mut |_, _| cedar.allows(black_box(&prepared))),
        &mut || order(&mut |specs, payment| interpreter.interprets(specs, payment)),
        &mut || order(&mut |specs, payment| machine.executes(specs, payment)),
    ]);
    figures.note("ruling_us", ruling);
    figures.note("chain3_us", chain3);
    figures.note("cedar_us", cedar);
    figures.note("cedar_prepared_request_us", decision);
    figures.note("regorus_interpreter_us", interpreted);
    figures.note("regorus_vm_us", executed);
    figures.hold("ruling_vs_cedar", ruling / cedar, AtMost(0.5));
    figures.hold("ruling_vs_regorus", ruling / interpreted.min(executed), AtMost(0.25));
    figures.hold("chain3_vs_cedar", chain3 / cedar, AtMost(1.5));

    figures.hold("fresh_instance_vs_ruling", against_fresh(&one)?, AtLeast(2.0));
    figures.hold("fresh_instance_vs_chain3", against_fresh(&three)?, AtLeast(2.0));
    let gains = (0..11).map(|_| rate(&one, 2) / rate(&one, 1));
    figures.hold("two_workers_vs_one", median(gains), AtLeast(1.7));
    Ok(())
}

fn order(allows: &mut impl FnMut(&str, u64) -> bool) {
    assert!(allows(black_box("gloves"), black_box(60)));
}

fn check_agreement(one: &Chain, three: &Chain) -> Result<()> {
    for (is_staff, budget) in [(true, 0), (true, 60), (true, 1 << 40), (false, 60)] {
        for payment in [0, 59, 60, 61, 1 << 41] {
            let buyer = Buyer { is_staff, budget };
            let (cedar, mut regorus) = (Cedar::new(buyer)?, Regorus::new(buyer)?);
            let answers = [
                production(one, buyer)("gloves", payment).is_some(),
                production(three, buyer)("gloves", payment).is_some(),
                cedar.allows(&cedar.request("gloves", payment)),
                regorus.interprets("gloves", payment),
                regorus.executes("gloves", payment),
            ];
            ensure!(
                answers == [is_staff && payment <= budget; _],
                "{buyer:?} pays {payment}: {answers:?}"
            );
        }
    }
    Ok(())
}

/// How much slower a new instance from wasmtime's pool is, with the best of its ways to clean a slot.
fn against_fresh(chain: &Chain) -> Result<f64> {
    let mut ours = production(chain, RICH);
    let mut pools = [(0, Enabled::No), (1 << 20, Enabled::No), (1 << 20, Enabled::Auto)].map(
        |(resident, scan)| {
            let mut pool = PoolingAllocationConfig::new();
            pool.total_memories(16).max_memory_size(MEMORY_BYTES).pagemap_scan(scan);
            pool.linear_memory_keep_resident(resident).table_keep_resident(resident);
            let mut fresh = Components::new(Config::new().allocation_strategy(pool));
            orders(RICH, move |state, occasion| unstable::rule(&mut fresh, chain, state, occasion))
        },
    );
    let ruling = ours("gloves", 60);
    ensure!(
        ruling.is_some() && pools.iter_mut().all(|it| it("gloves", 60) == ruling),
        "the sandboxes disagree"
    );
    let [a, b, c] = &mut pools;
    let [ours, fresh @ ..] = race([
        &mut || drop(ours("gloves", 60)),
        &mut || drop(a("gloves", 60)),
        &mut || drop(b("gloves", 60)),
        &mut || drop(c("gloves", 60)),
    ]);
    Ok(fresh.into_iter().fold(f64::MAX, f64::min) / ours)
}

/// Rulings a second, with a worker and an agent on each thread.
fn rate(chain: &Chain, threads: usize) -> f64 {
    let work = || {
        let (mut rule, start, mut count) = (production(chain, RICH), Instant::now(), 0);
        while start.elapsed() < Duration::from_millis(200) {
            (0..100).for_each(|_| order(&mut |specs, payment| rule(specs, payment).is_some()));
            count += 100;
        }
        f64::from(count) / start.elapsed().as_secs_f64()
    };
    thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|_| scope.spawn(work)).collect();
        workers.into_iter().map(|worker| worker.join().unwrap()).sum()
    })
}

fn production(chain: &Chain, buyer: Buyer) -> impl FnMut(&str, u64) -> Option<Ruling> {
    let mut worker = Worker::default();
    orders(buyer, move |state, occasion| worker.rule(chain, state, occasion))
}

/// Rules on one buyer's orders, each from its specification and its payment.
fn orders(
    Buyer { is_staff, budget }: Buyer,
    mut rule: impl FnMut(&mut State, Occasion<'_>) -> Result<Judgement, HostError>,
) -> impl FnMut(&str, u64) -> Option<Ruling> {
    let mut state = hospital::buyer(budget);
    for held in ["type(staff)", "team(boss)"].map(term).iter().filter(|_| !is_staff) {
        state
            .apply(Viewer { level: 0, private: &[] }, &Op::Remove(held.as_term().into()), 0)
            .unwrap();
    }
    move |specs, payment| {
        let mut order = Writer(Vec::with_capacity(64));
        order.functor("purchase-order");
        order.object(2);
        ["specs", specs, "payment"].into_iter().for_each(|text| order.text(text));
        order.unsigned(payment);
        let event = Event::Sent { to: "server", message: Term::from_bytes(&order.0) };
        let occasion = Occasion {
            now: 1 << 40,
            home: "ann",
            key: None,
            event,
            room: [u64::MAX; _],
            earlier: [None; _],
            facts: HostFacts::NONE,
        };
        let ruling = rule(&mut state, occasion).unwrap().ruling.ok();
        state.changes().for_each(|change| _ = black_box(change));
        state.settle();
        ruling
    }
}
