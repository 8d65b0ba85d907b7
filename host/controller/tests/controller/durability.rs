//! What a crash, a failing store and a retry leave behind.

use lgi_controller::Controller;
use lgi_protocol::Digest;
use lgi_protocol::api::{Code, Outcome};
use lgi_protocol::limits::IDEMPOTENCY_MS;
use lgi_store::{Batch, Memory, Store};
use lgi_test_support::term;

use crate::{ENGINE, Mishap, World, obedient, token};

const PAY: &str = "decr(cash, 1), forward(bob, [incr(cash, 1), deliver(paid)]), impose(o, 0)";

#[track_caller]
fn assert_paid_once(mut world: World) {
    world.settle();
    for _ in 0..2 {
        assert_eq!(
            [world.state("ann"), world.state("bob")],
            [vec!["cash(-1)", "fired(1)"], vec!["cash(1)"]]
        );
        assert_eq!(world.controller.mail("bob", 0, 9).unwrap().len(), 1);
        world = world.crash();
    }
}

#[test]
fn a_ruling_is_kept_whole_or_not_at_all() {
    let mut world = World::with(obedient("law"));
    world.submit("ann", PAY, None).unwrap();
    let mut world = world.crash();
    world.settle();
    assert!(world.state("ann").is_empty() && world.mail("bob").is_empty());

    world.submit("ann", PAY, None).unwrap();
    world.controller.commit().unwrap();
    assert_paid_once(world.crash());
}

#[test]
fn nothing_of_a_ruling_that_panics_happens_and_the_next_one_works() {
    let mut world = World::with(obedient("law"));
    let outcome = world.submit("ann", &format!("{PAY}, panic"), None).unwrap().to_string();
    assert!(outcome.contains("src/lib.rs:") && outcome.ends_with("told to panic"), "{outcome}");
    world.send("ann", PAY);
    assert_paid_once(world);
}

#[test]
fn a_send_that_is_retried_after_any_failure_of_the_store_has_one_effect() {
    let reads = (0..14).map(Mishap::ReadFails);
    for mishap in reads.chain([Mishap::CommitIsLost, Mishap::CommitIsKeptButFails]) {
        // After a restart nothing is cached, so everything is read.
        let mut world = World::with(obedient("law")).crash();
        *world.mishap.lock().unwrap() = Some(mishap);
        let _answer_that_is_never_given = world.submit("ann", PAY, Some("k"));
        while world.controller.step().unwrap_or(false) {}
        let committed = world.controller.commit();
        assert_eq!(committed.is_ok(), world.mishap.lock().unwrap().take().is_some(), "{mishap:?}");

        assert_eq!(world.submit("ann", PAY, Some("k")), Ok(Outcome::Accepted), "{mishap:?}");
        assert_paid_once(world);
    }
}

#[test]
fn an_arrival_whose_commit_failed_happens_again() {
    let mut world = World::with(obedient("law"));
    world.submit("ann", PAY, None).unwrap();
    world.controller.commit().unwrap();
    while world.controller.step().unwrap() {}
    *world.mishap.lock().unwrap() = Some(Mishap::CommitIsLost);
    assert_eq!(world.controller.commit().unwrap_err().error, Code::Unavailable);
    assert_paid_once(world);
}

#[test]
fn an_idempotency_key_repeats_its_answer_for_one_send_of_one_agent_for_a_day() {
    let mut world = World::with(obedient("law"));
    let guarded = "require(cash, 1), add(x)";
    let refusal = world.submit("ann", guarded, Some("k")).unwrap();
    world.send("ann", "incr(cash, 1)");
    world.at(IDEMPOTENCY_MS - 1);
    assert!(matches!(refusal, Outcome::Refused(_)));
    assert_eq!(world.submit("ann", guarded, Some("k")), Ok(refusal));
    assert_eq!(world.submit("ann", "add(y)", Some("k")).unwrap_err().error, Code::Conflict);
    assert_eq!(world.submit("bob", "add(y)", Some("k")), Ok(Outcome::Accepted));
    world.at(IDEMPOTENCY_MS);
    assert_eq!(world.submit("ann", guarded, Some("k")), Ok(Outcome::Accepted));
}

#[test]
fn awkward_terms_come_back_exactly() {
    let mut world = World::with(obedient("law"));
    let terms = ["9007199254740993", "9223372036854775808", r#""\u0000 — 東京 🙂""#];
    let deepest = "[".repeat(64) + "null" + &"]".repeat(64);
    for added in terms.iter().chain(&["nest(64)"]) {
        world.send("ann", &format!("add({added}), add({added}), deliver({added})"));
    }
    let mut world = world.crash();
    let kept: Vec<_> =
        terms.iter().chain([&&*deepest]).map(|kept| term(kept).to_string()).collect();
    assert_eq!(
        world.state("ann"),
        kept.iter().flat_map(|kept| [kept.clone(), kept.clone()]).collect::<Vec<_>>()
    );
    assert_eq!(world.mail("ann"), kept);
}

#[test]
fn agents_share_nothing_even_when_one_name_starts_another() {
    let mut world = World::with(obedient("law"));
    let law = world.controller.agent("ann").unwrap().law.id;
    world.adopt("an", law);
    world.send("ann", "add(secret), report-calls");
    let mut world = world.crash();
    world.send("an", r#"report("_"), report-calls"#);
    assert_eq!(world.mail("an"), ["[]", "1"]);
}

#[test]
fn the_store_holds_no_token() {
    let world = World::with(obedient("law"));
    assert!(
        world.stores(&token("ann").hash().0) && !world.stores(token("ann").reveal().as_bytes())
    );
}

#[test]
fn a_store_of_a_later_format_is_refused() {
    let mut store = Memory::default();
    store.commit(&Batch { rows: vec![(vec![0], Some(vec![3]))], ..Batch::default() }).unwrap();
    let problem = Controller::open(Box::new(store), ENGINE.clone(), Digest([0; 32])).err().unwrap();
    assert_eq!(problem.message, "the store has format 3, and this lgi reads 2; upgrade lgi");
}
