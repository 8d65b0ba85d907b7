//! What a whole chain may cost, and what fuel pays for beside a module's own instructions.

use lgi_abi::{Event, Op, Power, Term};
use lgi_engine::{HostFacts, Judgement, Occasion};
use lgi_protocol::limits::{CHAIN_FUEL, FUEL, LOG_LINES, STATED_FUEL};
use lgi_test_support::{Draft, data, encode, handmade, puppet};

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
    // Each level burns nearly half its fuel on a call. It insists, which in `rewrite` is a fault.
    let (fuel, insist) = (4 * FUEL, encode(&[Op::Delegate { goal: None, firm: true }]));
    let burn = format!(
        "(local.set $length (i32.const {}))
         (loop (br_if 0 (local.tee $length (i32.sub (local.get $length) (i32.const 1)))))
         (local.set $length (i32.const {}))",
        fuel / 11,
        insist.len()
    );
    let below = vec![with_fuel(handmade("greedy", &data(1024, &insist), &burn), fuel); 7];
    let root = puppet("root", "sent: [add(ruled), insist]");
    let judgement = send([vec![root], below].concat(), HostFacts::NONE);
    assert_eq!(show(&judgement).split(" (").next(), Some("0 add(ruled)"));
    let cut_short = judgement.overruled.iter().filter(|it| it.reason.contains("out of fuel"));
    assert_eq!(cut_short.map(|it| it.level).collect::<Vec<_>>(), [1]);
}

#[test]
fn what_a_level_burns_before_it_fails_is_counted_however_it_fails() {
    for failure in [
        "unreachable",
        "(drop (i32.div_u (i32.const 1) (local.get $length)))",
        "(drop (i32.load (i32.const -4)))",
        "(drop (memory.grow (i32.const 60000)))",
    ] {
        let burn = format!(
            "(local.set $length (i32.const {}))
             (loop (br_if 0 (local.tee $length (i32.sub (local.get $length) (i32.const 1)))))
             {failure}",
            FUEL / 10
        );
        let judgement = send([handmade("law", "", &burn)], HostFacts::NONE);
        assert!(judgement.fuel > FUEL / 2, "{failure}: {}", judgement.fuel);
        assert!(!judgement.ruling.unwrap_err().reason.contains("fuel"));
    }
}

#[test]
fn subordinates_cannot_use_up_a_levels_fuel_over_several_attempts() {
    let hostile = || puppet("hostile", "sent: [deliver(pad(200000)), insist]");
    let root = with_fuel(puppet("root", "sent: [delegate]"), 100_000);
    let chain =
        [root, puppet("middle", "sent: [add(ruled), insist]"), hostile(), hostile(), hostile()];
    assert!(show(&send(chain, HostFacts::NONE)).starts_with("1 add(ruled)"));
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
