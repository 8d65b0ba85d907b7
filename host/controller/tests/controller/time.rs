//! Obligations, and events that fault when nobody is waiting for them.

use lgi_protocol::limits::RETRY_MS;
use lgi_test_support::puppet;

use crate::{World, obedient};

#[test]
fn an_obligation_fires_at_its_time_unless_repealed() {
    let mut world = World::with(obedient("law"));
    world.send("ann", "impose(a(1), 100), impose(a(2), 100), impose(b, 100), impose(b, 100)");
    world.send("ann", r#"repeal(a("_"))"#);
    assert_eq!(world.controller.next_step(), Some(100));
    world.at(99);
    assert!(world.state("ann").is_empty());
    world.at(100);
    assert_eq!(world.state("ann"), ["fired(2)"]);
    assert_eq!(world.controller.next_step(), None);
}

#[test]
fn a_thousand_obligations_each_fire_once_across_a_crash() {
    let mut world = World::with(obedient("law"));
    world.send(
        "ann",
        &(0..1000).map(|n| format!("impose({}, 5)", n % 900)).collect::<Vec<_>>().join(", "),
    );
    world.controller.advance(5);
    for step in 0..600 {
        assert!(world.controller.step().unwrap());
        if step == 399 {
            world.controller.commit().unwrap();
        }
    }
    let mut world = world.crash();
    assert_eq!(world.state("ann"), ["fired(400)"]);
    world.settle();
    assert_eq!(world.state("ann"), ["fired(1000)"]);
}

#[test]
fn the_ends_of_time_and_a_clock_that_steps_back_fire_nothing_twice() {
    let mut world = World::with(obedient("law"));
    world.send("ann", "impose(first, 0), impose(last, 18446744073709551615)");
    assert_eq!(world.state("ann"), ["fired(1)"]);
    world.at(1000);
    world.send("ann", "impose(soon, 10), impose(never, 18446744073709551615)");
    world.at(1010);

    let mut world = world.crash();
    assert_eq!(world.controller.advance(3), 1010);
    world.at(1010);
    assert_eq!(world.state("ann"), ["fired(2)"]);
    world.at(u64::MAX);
    assert_eq!(world.state("ann"), ["fired(4)"]);
}

#[test]
fn an_event_that_faults_is_shown_and_tried_again_until_it_works() {
    // Counting with `n` faults while it holds text.
    let rules = "sent: [obey], due: [incr(n, 1)], exception: [incr(n, 10)]";
    let open = || puppet("root", "sent: [delegate]");
    for chain in [vec![puppet("law", rules)], vec![open(), puppet("law", rules).refines("root")]] {
        let mut world = World::new();
        let law = world.load(chain);
        world.adopt("ann", law);
        world.send("ann", "add(n(text)), impose(fine, 0), impose(other, 0), forward(nobody, pay)");
        world.send("ann", "repeal(other)");
        world.at(RETRY_MS);

        let mut world = world.crash();
        let stuck = world.controller.stuck().unwrap();
        let shown: Vec<_> = stuck
            .iter()
            .map(|s| format!("{} {} {} {}", s.agent, s.event, s.term, s.retry_at))
            .collect();
        assert_eq!(shown, ["ann obligation-due fine 120000", "ann exception pay 120000"]);
        assert!(stuck[0].fault.to_string().starts_with("fault in law: n(text) holds no integer"));

        world.send("ann", "remove(n(text))");
        world.at(9 * RETRY_MS);
        assert_eq!(world.state("ann"), ["n(11)"]);
        assert_eq!(world.controller.stuck().unwrap(), []);
    }
}

#[test]
fn a_refusal_is_an_answer_and_is_not_tried_again() {
    let mut world = World::with(puppet("law", "sent: [obey], due: [refuse], exception: [refuse]"));
    world.send("ann", "impose(fine, 0), forward(nobody, pay)");
    assert_eq!(world.controller.stuck().unwrap(), []);
    assert_eq!(world.controller.next_step(), None);
}
