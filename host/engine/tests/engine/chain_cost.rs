//! What a whole chain may cost, and what fuel pays for beside a module's own instructions.

use lgi_abi::{Event, Power, Term};
use lgi_engine::{HostFacts, Judgement, Occasion};
use lgi_protocol::limits::{CHAIN_DEPTH, CHAIN_FUEL, FUEL, LOG_LINES, STATED_FUEL};
use lgi_test_support::{Draft, puppet};

use crate::{Agent, occasion, show};

fn send(drafts: impl IntoIterator<Item = Draft>, facts: &HostFacts) -> Judgement {
    let sent = occasion(Event::Sent { to: "bob", message: Term::NULL });
    Agent::under(drafts).judge(Occasion { facts, key: Some(lgi_abi::PublicKey([1; 32])), ..sent })
}

fn with_fuel(mut draft: Draft, fuel: u64) -> Draft {
    draft.manifest.fuel = Some(fuel);
    draft
}

#[test]
fn the_levels_of_a_chain_share_the_fuel_that_they_may_state() {
    let level = |script| with_fuel(puppet("law", script), STATED_FUEL);
    let above = vec![level("sent: [delegate]"); (CHAIN_FUEL / STATED_FUEL) as usize];
    let judgement = send([above, vec![level("sent: [spin]")]].concat(), HostFacts::NONE);
    assert!(show(&judgement).ends_with(&format!("of which it has {FUEL} for one event")));
}

#[test]
fn a_firm_retry_does_not_start_afresh_and_the_highest_level_still_rules() {
    // Each level burns most of its fuel before it insists, and refuses once it has an answer.
    let script = "sent: [repeat(2000, require(n, 0)), insist], after-rewrite: [refuse]";
    let greedy = puppet("greedy", script);
    let fuel = send([greedy.clone()], HostFacts::NONE).fuel * 11 / 10;
    let root = puppet("root", "sent: [add(ruled), insist]");
    let below = vec![with_fuel(greedy, fuel); CHAIN_DEPTH - 1];
    let judgement = send([vec![root], below].concat(), HostFacts::NONE);
    assert_eq!(show(&judgement).split(" (").next(), Some("0 add(ruled)"));
    assert!(judgement.fuel <= 3 * fuel * (CHAIN_DEPTH as u64 - 1), "{} of {fuel}", judgement.fuel);
}

#[test]
fn a_subordinate_pays_for_the_protected_patterns_that_its_operations_are_held_against() {
    let long = |n| format!("f([[{}0], k{n}])", "0,".repeat(10_000));
    let root = (0..200).fold(puppet("root", "sent: [delegate]"), |root, n| root.protects(&long(n)));
    let ruling = |functor| {
        let sub = puppet("sub", &format!("sent: [repeat(100, remove({functor}(z, z)))]"));
        show(&send([root.clone(), sub], HostFacts::NONE))
    };
    assert!(ruling("f").starts_with("Fault at 1: it ran out of fuel"));
    assert!(ruling("g").starts_with("1 remove"));
}

#[test]
fn a_level_pays_for_the_certificates_that_it_makes_and_that_its_deliveries_copy() {
    let fuel = |script, enclosed| {
        let law = puppet("law", script).grants(Power::CreateCertificate);
        send([law], &HostFacts { enclosed, ..HostFacts::default() }).fuel
    };
    let deliveries = "sent: [repeat(10, deliver(x))]";
    assert_eq!(fuel(deliveries, 1000) - fuel(deliveries, 0), 10_000);
    assert!(fuel("sent: [repeat(100, certify(x, null)), deliver(x)]", 0) > 1_500_000);
}

#[test]
fn a_subordinate_cannot_use_up_its_superiors_log() {
    let root = puppet("root", "sent: [delegate], after-rewrite: [log(heard)]");
    let log = send([root, puppet("sub", "sent: [repeat(100, log(noise))]")], HostFacts::NONE).log;
    assert_eq!((log.len(), log.last()), (LOG_LINES + 1, Some(&(0, "heard".to_owned()))));
}
