//! The journal's events under another law.

use lgi_abi::manifest::{Kind, Shape};
use lgi_controller::Retention;
use lgi_engine::{Module, identify};
use lgi_protocol::Certificate;
use lgi_protocol::api::{Adoption, Code, JournalQuery};
use lgi_test_support::{Draft, puppet, term};

use crate::{World, claims, key, modules, obedient, trusting};

impl World {
    /// How many events were replayed, and the number and new ruling of each that changes.
    pub(crate) fn replay(&mut self, modules: &[Module]) -> (u64, Vec<String>) {
        self.controller.commit().unwrap();
        let mut changes = Vec::new();
        let replayed = self
            .controller
            .replay(None, modules, |entry, new| changes.push(format!("{} {new}", entry.seq)));
        (replayed.unwrap().events, changes)
    }
}

/// Every ruling reports the state, so one that is replayed on another state changes.
#[test]
fn under_its_own_law_nothing_changes_wherever_the_journal_starts() {
    let report = r#"report("_")"#;
    let events =
        ["adopted", "created", "sent", "arrived"].map(|event| format!("{event}: [obey, {report}]"));
    let law = puppet(
        "law",
        &format!(
            "{}, exception: [incr(back, 1), {report}], due: [incr(fired, 1), {report}]",
            events.join(", ")
        ),
    );
    let law = law.initial("start(1)");
    let mut world = World::new();
    let id = world.load([law.clone()]).to_string();
    let mut now = 0;
    let adopt = |world: &mut World, name, steps: &str| {
        let adoption =
            Adoption { args: term(&format!("[{steps}]")), ..world.adoption(name, &id, &[]) };
        world.try_adopt(&adoption).unwrap().ok();
    };
    let mut tick = |world: &mut World| {
        now += 1;
        world.at(now);
    };
    adopt(&mut world, "ann", "incr(cash, 5)");
    adopt(&mut world, "bob", "incr(cash, 9), refuse");
    adopt(&mut world, "bob", "");
    for steps in [
        "incr(cash, 1), forward(bob, [incr(cash, 2)]), impose(call, 2)",
        "forward(bob, [refuse]), forward(nobody, [])",
        "set-password(sesame), incr(cash, 10)",
        "create(till, null, [add(new)]), remove(start(1))",
        "forward(till, [incr(cash, 1)]), power(save-state), power(quit)",
    ] {
        tick(&mut world);
        world.send("ann", steps);
    }
    tick(&mut world);
    adopt(&mut world, "ann", "power(get-state)");
    for name in ["ann", "bob"] {
        tick(&mut world);
        world.send(name, "incr(cash, 1)");
    }

    let mut counts = Vec::new();
    for milliseconds in (0..=9).rev() {
        world.controller.set_retention(Retention { milliseconds, ..Retention::default() });
        world.settle();
        let (events, changes) = world.replay(&modules([law.clone()]));
        assert_eq!(changes, [""; 0], "{:#?}", world.log(JournalQuery::default()));
        counts.push(events);
    }
    assert_eq!(counts, [16, 14, 12, 8, 7, 5, 3, 2, 1, 0]);
}

#[test]
fn an_adoption_that_failed_is_replayed_with_the_saved_state_that_it_was_offered() {
    let script = "sent: [obey], adopted: [power(get-state), require(cash, 1)]";
    let law = puppet("law", script).initial("cash(1)");
    let mut world = World::with(law.clone());
    world.send("ann", "decr(cash, 1), power(save-state), power(quit)");
    assert!(world.try_adopt(&world.adoption("ann", "law", &[])).unwrap().is_err());
    assert_eq!(world.replay(&modules([law])), (4, vec![]));
}

#[test]
fn a_candidate_keeps_its_own_state_from_event_to_event() {
    let mut world = World::with(puppet("law", "sent: [deliver(ok)]").initial("left(2)"));
    (0..3).for_each(|_| world.send("ann", ""));
    world.send("bob", "");
    let rationed =
        puppet("law", "sent: [require(left, 1), decr(left, 1), deliver(ok)]").initial("left(2)");
    let paid = "accepted: decr(left(_), 1), deliver(ok)";
    let expected = [
        format!("3 {paid}"),
        format!("4 {paid}"),
        "5 refused by law: too little".into(),
        format!("6 {paid}"),
    ];
    let before = world.back_up();
    assert_eq!(world.replay(&modules([rationed])), (6, expected.into()));
    world.settle();
    assert!(world.back_up() == before);
    assert_eq!(world.state("ann"), ["left(2)"]);
}

#[test]
fn another_id_alone_changes_nothing() {
    let script = "sent: [forward-to-own-law(bob, hello), label(x)], arrived: [report-sender]";
    let mut world = World::with(puppet("law", script));
    world.send("ann", "");
    assert_eq!(world.mail("bob"), ["[ann, true, x]"]);
    assert_eq!(world.replay(&modules([puppet("law", script).protects("unused")])), (4, vec![]));
}

#[test]
fn a_new_refinement_is_tried_on_its_superiors_events_before_it_is_signed() {
    let legislator = key("signer").public().to_string();
    let root = puppet("law", "sent: [deliver(ok), delegate]").setting(
        "legislator",
        Kind::Legislator,
        None,
    );
    let root = modules([root])[0].bind(&[("legislator", &legislator)]).unwrap();
    let mut world = World::new();
    let law =
        world.controller.load(&crate::ENGINE.admit(vec![root.clone()], &[]).unwrap()).unwrap();
    world.adopt("ann", law.id);
    world.send("ann", "");
    let strict = modules([puppet("strict", "sent: [refuse]").refines("law")]).remove(0);
    assert_eq!(world.replay(&[root, strict]), (2, vec!["2 refused by strict: told to".into()]));
}

#[test]
fn a_module_that_was_never_bound_takes_the_settings_of_the_one_it_replaces() {
    let draft = puppet("law", "sent: [report-setting(cap)]").setting(
        "cap",
        Kind::Value(Shape::Any),
        Some("1"),
    );
    let fresh = modules([draft]).remove(0);
    let bound = |cap| fresh.bind(&[("cap", cap)]).unwrap();
    let mut world = World::new();
    let law = world.controller.load(&crate::ENGINE.admit(vec![bound("5")], &[]).unwrap()).unwrap();
    world.adopt("ann", law.id);
    world.send("ann", "");
    assert_eq!(world.replay(&[bound("1")]), (2, vec!["2 accepted: deliver(1)".into()]));
    assert_eq!(world.replay(&[fresh]), (2, vec![]));
}

#[test]
fn a_default_that_has_changed_is_not_taken_from_the_old_module() {
    let draft = |cap| {
        puppet("law", "sent: [report-setting(cap)]")
            .setting("cap", Kind::Value(Shape::Any), Some(cap))
            .setting("bank", Kind::Authority, None)
    };
    let running =
        modules([draft("1000")])[0].bind(&[("bank", &key("bank").public().to_string())]).unwrap();
    let mut world = World::new();
    let law = world.controller.load(&crate::ENGINE.admit(vec![running], &[]).unwrap()).unwrap();
    world.adopt("ann", law.id);
    world.send("ann", "");
    assert_eq!(world.replay(&modules([draft("10")])), (2, vec!["2 accepted: deliver(10)".into()]));
}

#[test]
fn a_law_with_a_legislator_keeps_its_ids() {
    let signer = key("signer").public().to_string();
    let root =
        puppet("root", "sent: [delegate]").setting("legislator", Kind::Legislator, Some(&signer));
    let id = identify(&modules([root.clone()])).unwrap()[0].to_string();
    let sub = puppet("sub", "sent: [forward-abroad(ann, x)]").refines("root").setting(
        "portal",
        Kind::Portal,
        Some(&id),
    );
    let mut world = World::new();
    let law = world.load([root.clone(), sub.clone()]);
    world.adopt("ann", law);
    world.send("ann", "");
    assert_eq!(world.replay(&modules([root, sub])), (4, vec![]));
}

#[test]
fn a_certificate_is_refused_if_its_issuer_is_no_authority_of_the_candidate() {
    let law = |bank| trusting(puppet("law", "certified: [incr(cash, 5)]"), bank);
    let mut world = World::with(law("bank"));
    world.controller.present("ann", &Certificate::issue(&key("bank"), claims("ann"))).unwrap();
    let (_, changes) = world.replay(&modules([law("other-bank")]));
    assert!(
        matches!(&*changes, [only] if only.ends_with("is no authority of this law")),
        "{changes:?}"
    );
}

#[test]
fn to_have_no_rule_and_to_refuse_are_one_outcome() {
    let mut world = World::with(puppet("law", ""));
    world.submit("ann", "", None).unwrap();
    assert_eq!(world.replay(&modules([puppet("law", "sent: [refuse]")])), (3, vec![]));
}

#[test]
fn an_agent_is_left_out_once_a_concealed_change_does_not_fit_its_new_state() {
    let law = |cash| obedient("law").initial(cash);
    let mut world = World::with(law("cash(100)"));
    world.send("ann", "decr(cash, 10), set-password(sesame)");
    world.send("bob", "add(x), set-password(sesame)");
    ["ann", "bob"].into_iter().for_each(|name| world.send(name, "require(cash, 60), add(y)"));
    let mut changed = Vec::new();
    let replayed = world
        .controller
        .replay(None, &modules([law("cash(50)")]), |entry, _| changed.push(entry.event.agent));
    assert_eq!(replayed.map(|it| (it.events, it.skipped)), Ok((3, 3)));
    assert_eq!(changed, ["bob"]);
}

#[test]
fn a_candidate_must_be_a_chain_and_stand_for_a_law() {
    let mut world = World::with(obedient("law"));
    let mut error = |law, drafts: Draft| {
        world.controller.replay(law, &modules([drafts]), |_, _| ()).err().map(|it| it.error)
    };
    assert_eq!(error(None, obedient("other")), Some(Code::NotFound));
    assert_eq!(error(Some("law"), obedient("other")), None);
    assert_eq!(error(None, obedient("law").refines("root")), Some(Code::NoChain));
}
