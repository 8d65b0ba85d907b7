//! Forwarding, exceptions, portals and full queues.

use lgi_abi::manifest::Kind;
use lgi_protocol::api::{Code, Outcome};
use lgi_protocol::limits::{MAILBOX, OUTBOX, OUTBOX_RESERVE};
use lgi_test_support::puppet;

use crate::{World, key, obedient, with_portal};

const HI: &str = "[deliver(hi)]";

#[test]
fn messages_arrive_in_the_order_they_were_forwarded() {
    let mut world = World::with(obedient("law"));
    for n in 0..300 {
        world
            .submit(
                "ann",
                &format!("forward(bob, [deliver({n})]), forward(ann, [deliver({n})])"),
                None,
            )
            .unwrap();
    }
    world.settle();
    let numbers: Vec<_> = (0..300).map(|n| n.to_string()).collect();
    assert_eq!([world.mail("bob"), world.mail("ann")], [numbers.clone(), numbers]);
    assert_eq!(world.in_flight("ann"), 0);
}

#[test]
fn a_message_with_no_effect_raises_an_exception_that_says_why() {
    let mut world = World::with(obedient("law"));
    let other = world.load([obedient("other")]);
    world.adopt("stranger", other);
    for (to, message, cause) in [
        ("nobody", "[]", "NoSuchAgent"),
        (r#""bob\u0000x""#, "[]", "NoSuchAgent"),
        ("stranger", HI, "WrongLaw"),
        ("bob", "[add(x), refuse]", "Refused"),
        ("bob", "[label(x)]", "Ignored"),
        ("bob", "[add(x), panic]", "Faulted"),
    ] {
        world.send("ann", &format!("forward({to}, {message})"));
        assert_eq!(world.mail("ann"), [format!("[{cause}, {message}]")]);
    }
    assert!(world.state("bob").is_empty() && world.mail("stranger").is_empty());
}

#[test]
fn an_alias_is_not_whoever_took_the_name() {
    let alias = |name, owner| format!("{name}:{}", key(owner).public());
    let law = obedient("law").setting("real", Kind::Alias, Some(&alias("bob", "bob")));
    let mut world =
        World::with(law.setting("other", Kind::Alias, Some(&alias("cy", "the real cy"))));
    let refusal = world.try_adopt(&world.adoption("cy", "law", &[])).unwrap_err();
    assert_eq!(refusal.message, "law keeps the name cy for the holder of one key");
    let elsewhere = world.load([obedient("elsewhere")]);
    world.adopt("cy", elsewhere);
    world.send("ann", &format!("forward-to-alias(real, {HI}), forward-to-alias(other, {HI})"));
    assert_eq!(world.mail("bob"), ["hi"]);
    assert_eq!(world.mail("ann"), [format!("[NoSuchAgent, {HI}]")]);
}

#[test]
fn a_subordinate_cannot_forge_the_sender_its_law_or_a_superior_s_label() {
    let root = || {
        puppet("root", "sent: [delegate], arrived: [delegate], after-rewrite: [label(official)]")
    };
    let mut world = World::new();
    let honest = world.load([root(), obedient("team").refines("root")]);
    // It has the honest law's name, and labels its messages as the root does.
    let forger = world.load([root(), obedient("team").refines("root").initial("evil")]);
    [("ann", honest), ("bob", honest), ("eve", forger)]
        .into_iter()
        .for_each(|(name, law)| world.adopt(name, law));

    world.send("eve", "label(forged), forward(bob, [report-sender])");
    let delivery = world.controller.mail("bob", 0, 1).unwrap().remove(0);
    assert_eq!((delivery.from.as_str(), delivery.law), ("eve", forger));
    assert_eq!(
        delivery.labels.iter().map(|l| format!("{} {}", l.law, l.term)).collect::<Vec<_>>(),
        ["root official"]
    );
    world.send("ann", "forward(bob, [report-sender])");
    assert_eq!(world.mail("bob"), ["[eve, false, official]", "[ann, true, official]"]);

    world.send("ann", &format!("forward-to-own-law(eve, {HI})"));
    assert_eq!(world.mail("ann"), [format!("[WrongLaw, {HI}]")]);
}

#[test]
fn an_exception_goes_to_the_level_that_forwarded() {
    let root = puppet("root", "sent: [delegate], exception: [deliver(refund)]");
    let mut world = World::new();
    let law = world.load([root, obedient("sub").refines("root")]);
    world.adopt("ann", law);
    world.send("ann", "forward(nobody, pay)");
    assert_eq!(world.mail("ann"), ["[NoSuchAgent, pay]"]);
}

#[test]
fn another_root_is_reached_only_through_a_portal_at_each_end() {
    let mut world = World::new();
    let home = world.load([with_portal(obedient("home"), "abroad")]);
    let open = world.load([with_portal(obedient("abroad"), "home")]);
    let closed = world.load([obedient("abroad")]);
    let by_id =
        world.load([obedient("abroad").setting("portal", Kind::Portal, Some(&home.to_string()))]);
    let other = world.load([with_portal(obedient("elsewhere"), "home")]);
    world.adopt("ann", home);
    for (name, law, reached) in [
        ("open", open, true),
        ("by-id", by_id, true),
        ("closed", closed, false),
        ("other", other, false),
    ] {
        world.adopt(name, law);
        world.send("ann", &format!("forward-abroad({name}, {HI})"));
        assert_eq!(
            (world.mail(name).len(), world.mail("ann").len()),
            if reached { (1, 0) } else { (0, 1) },
            "{name}"
        );
    }
}

#[test]
fn a_message_over_the_limit_fails_before_commit_and_the_next_arrives() {
    let mut world = World::with(puppet("law", "sent: [obey], arrived: [deliver(got)]"));
    let outcome = world.submit("ann", "add(x), forward(bob, pad(262140))", None).unwrap();
    assert!(matches!(outcome, Outcome::Fault(_)), "{outcome}");
    world.send("ann", "forward(bob, pad(262139)), forward(bob, small)");
    assert_eq!(world.mail("bob"), ["got", "got"]);
    assert!(world.state("ann").is_empty());
}

#[test]
fn a_full_mailbox_drops_nothing_and_holds_up_only_its_own_agent() {
    let mut world = World::with(obedient("law"));
    world.fill_mailbox("bob");
    assert_eq!(world.submit("bob", "add(x)", None).unwrap_err().error, Code::Busy);

    world.send(
        "ann",
        "forward(bob, [deliver(1)]), forward(bob, [deliver(2)]), forward(ann, [deliver(3)])",
    );
    assert_eq!(world.mail("ann"), ["3"]);
    assert_eq!(world.in_flight("ann"), 2);
    world.settle();

    let mut world = world.crash();
    world.settle();
    assert_eq!(world.mail("bob").len() as u64, MAILBOX);
    world.settle();
    assert_eq!(world.mail("bob"), ["1", "2"]);
}

#[test]
fn a_full_outbox_makes_an_actor_wait_and_an_arrival_fail() {
    let mut world = World::with(obedient("law"));
    world.fill_mailbox("bob");
    (0..OUTBOX / 1000).for_each(|_| world.send("ann", "repeat(1000, forward(bob, []))"));
    assert_eq!(world.submit("ann", "add(x)", None).unwrap_err().error, Code::Busy);

    let law = world.controller.agent("ann").unwrap().law.id;
    world.adopt("cy", law);
    world.send("cy", &format!("forward(ann, [forward(cy, {HI})]), forward(ann, {HI})"));
    assert_eq!(world.mail("cy"), [format!("[Faulted, [forward(cy, {HI})]]")]);
    assert_eq!(world.mail("ann"), ["hi"]);
}

#[test]
fn laws_that_answer_each_other_for_ever_starve_nobody() {
    let script = "sent: [obey], arrived: [forward(ann, ping), impose(now, 0), incr(pings, 1)], due: [impose(now, 0)]";
    let mut world = World::with(puppet("law", script));
    world.submit("ann", "forward(ann, ping), forward(bob, ping)", None).unwrap();
    (0..6).for_each(|_| assert!(world.controller.step().unwrap()));
    assert_eq!(world.state("bob"), ["pings(1)"]);
}

#[test]
fn mail_is_offered_until_it_is_acknowledged() {
    let mut world = World::with(obedient("law"));
    world.send("ann", "deliver(a), deliver(b), deliver(c)");
    let numbers = |world: &mut World, after| -> Vec<_> {
        world
            .controller
            .mail("ann", after, 9)
            .unwrap()
            .iter()
            .map(|delivery| delivery.seq)
            .collect()
    };
    assert_eq!(
        [numbers(&mut world, 0), numbers(&mut world, 2), numbers(&mut world, u64::MAX)],
        [vec![1, 2, 3], vec![3], vec![]]
    );
    assert_eq!(world.controller.acknowledge("ann", 4).unwrap_err().error, Code::BadRequest);
    [2, 1].into_iter().for_each(|through| world.controller.acknowledge("ann", through).unwrap());
    assert_eq!(numbers(&mut world, 0), [3]);
}

#[test]
fn a_subordinate_cannot_vouch_in_its_superior_s_place() {
    let root = puppet("root", "sent: [delegate], arrived: [report-sender]");
    let mut world = World::new();
    let law = world.load([root, obedient("sub").refines("root")]);
    world.adopt("ann", law);
    world.send("ann", "label(approved), forward(ann, m)");
    assert_eq!(world.mail("ann"), ["[ann, true, null]"]);
}

#[test]
fn a_subordinate_cannot_fill_its_superior_s_outbox() {
    let events = "sent: [delegate], arrived: [forward(cy, receipt), insist]";
    let root = puppet("root", &format!("{events}, disconnected: [repeat(1000, deliver(old))]"));
    let mut world = World::new();
    let law = world.load([root, obedient("sub").refines("root")]);
    ["ann", "bob", "stalled"].into_iter().for_each(|name| world.adopt(name, law));
    for _ in 0..MAILBOX / 1000 {
        world.controller.attend("stalled", &crate::token("stalled")).unwrap();
        world.controller.disconnect("stalled", &crate::token("stalled")).unwrap();
    }
    (0..OUTBOX / 1000).for_each(|_| world.send("bob", "repeat(1000, forward(stalled, []))"));

    world.submit("ann", "forward(bob, [forward(stalled, one-more)])", None).unwrap();
    while world.controller.step().unwrap() {}
    let reports = world.controller.commit().unwrap().reports;
    assert_eq!(
        reports.iter().map(ToString::to_string).collect::<Vec<_>>(),
        [
            "arrived at bob stood, though fault in sub: its outbox is full",
            "bob's message to cy came back: no such agent"
        ]
    );
}

#[test]
fn exceptions_that_breed_more_exceptions_are_bounded_and_shown() {
    let script = "sent: [obey], exception: [repeat(1000, forward(nobody, x))]";
    let mut world = World::with(puppet("law", script));
    world.submit("ann", "forward(nobody, x)", None).unwrap();
    (0..50).for_each(|_| assert!(world.controller.step().unwrap()));
    let in_flight = world.in_flight("ann");
    assert!((OUTBOX..=OUTBOX_RESERVE).contains(&in_flight), "{in_flight}");
    assert!(world.controller.stuck().unwrap()[0].fault.to_string().ends_with("its outbox is full"));
}

#[test]
fn a_send_by_the_law_is_ruled_on_as_the_actors_would_be() {
    let mut world = World::with(obedient("law"));
    let outcome = world.submit("ann", "send(bob, [refuse])", None).unwrap();
    assert_eq!(outcome.to_string(), "refused by law: told to");

    // With more in its ruling it waits its turn, so nothing that comes later may pass it.
    assert_eq!(
        world.submit("ann", "add(x), send(bob, [deliver(one)])", None),
        Ok(Outcome::Accepted)
    );
    world.send("ann", "send(bob, [deliver(two)])");
    world.send("ann", "add(y), send(bob, [refuse])");
    assert_eq!(world.mail("ann"), ["one", "two", "[Refused, [refuse]]"]);
    assert_eq!(world.in_flight("ann"), 0);
}
