//! The reused instance rules exactly as a fresh component does. That tests the reset, the direct
//! call and `law.wit` at once.

use lgi_abi::Event;
use lgi_abi::state::State;
use lgi_engine::{Chain, Judgement, Worker, unstable};
use lgi_test_support::{puppet, term};

use crate::component::Components;
use crate::{ENGINE, admit, hospital, occasion};

/// Sends the messages at two agents in turn, twice over. Returns how many rulings did anything.
fn check_same(chain: &Chain, state: &State, messages: &[&str]) -> usize {
    let (mut worker, mut components) =
        (Worker::default(), Components::new(&mut wasmtime::Config::new()));
    let mut agents = [(); 2].map(|()| (state.clone(), state.clone()));
    let mut stood = 0;
    for message in messages.iter().chain(messages).map(|message| term(message)) {
        for (reused, fresh) in &mut agents {
            let sent = || occasion(Event::Sent { to: "bob", message: message.as_term() });
            let judgement = worker.rule(chain, reused, sent()).unwrap();
            let on_fresh = unstable::rule(&mut components, chain, fresh, sent()).unwrap();
            // Only the rewritten module pays for marking what it writes.
            assert_eq!(judgement, Judgement { fuel: judgement.fuel, ..on_fresh });
            assert!(reused.entries().eq(fresh.entries()), "after {message}");
            stood += usize::from(judgement.ruling.is_ok_and(|ruling| !ruling.is_empty()));
        }
    }
    stood
}

#[test]
fn the_bundled_laws_rule_the_same() {
    let order = |payment| format!("purchase-order(specs: gloves, payment: {payment})");
    let messages = [&order(900), &order(1001), "transfer-budget(300)", &order(-1), &order(9999)];
    assert_eq!(check_same(&hospital::chain(&ENGINE, 4), &hospital::buyer(2000), &messages), 6);
    assert_eq!(check_same(&hospital::purchasing(&ENGINE), &hospital::buyer(2000), &messages), 4);
}

#[test]
fn a_law_that_counts_leaks_logs_and_panics_rules_the_same() {
    let chain = admit([puppet("law", "sent: [report-calls, obey]")]).unwrap();
    let messages = [
        r#"[incr(n, 1), report("_"), log(hi)]"#,
        "[leak(900000)]",
        "[add(x), panic]",
        "[leak(99)]",
    ];
    assert_eq!(check_same(&chain, &State::default(), &messages), 12);
}
