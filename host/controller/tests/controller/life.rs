//! Actors that come and go, and agents that are created, quit and come back.

use lgi_abi::Power;
use lgi_controller::Retention;
use lgi_protocol::LawId;
use lgi_protocol::api::{Adoption, Code, Outcome};
use lgi_protocol::limits::{IDEMPOTENCY_MS, PASSWORDS, RETRY_MS};
use lgi_test_support::{Draft, puppet, term};

use crate::{World, obedient, token, with_portal};

fn watchful() -> Draft {
    puppet("law", "sent: [obey], disconnected: [deliver(gone)], reconnected: [deliver(back)]")
}

/// Does as its arguments say on adoption, too.
fn saving(name: &str) -> Draft {
    let events = "adopted: [obey], sent: [obey], arrived: [obey]";
    puppet(name, &format!("{events}, exception: [incr(refunds, 1)], due: [incr(fired, 1)]"))
}

impl World {
    /// `owner` is whose key the actor proves.
    fn adopt_given(
        &mut self,
        name: &str,
        owner: &str,
        law: LawId,
        steps: &str,
    ) -> Result<LawId, Outcome> {
        let args = term(&format!("[{steps}]"));
        let mut adoption = Adoption { args, ..self.adoption(name, &law.to_string(), &[]) };
        adoption.prove(&crate::key(owner), self.controller.key());
        let adopted = self.try_adopt(&adoption).unwrap();
        self.settle();
        adopted
    }
}

#[test]
fn an_actor_is_disconnected_when_it_says_so_and_reconnected_by_its_next_request() {
    let mut world = World::with(watchful());
    (0..2).for_each(|_| world.controller.disconnect("ann", &token("ann")).unwrap());
    world.settle();
    let mut world = world.crash();
    assert!(!world.controller.agent("ann").unwrap().connected);
    assert!(world.controller.disconnect("bob", &token("ann")).is_err());
    (0..2).for_each(|_| world.controller.attend("ann", &token("ann")).unwrap());
    assert_eq!([world.mail("ann"), world.mail("bob")], [vec!["gone", "back"], vec![]]);
}

#[test]
fn a_silent_actor_is_disconnected_but_not_for_the_time_the_controller_was_down() {
    let mut world = World::new();
    world.controller.set_idle(100);
    let law = world.load([watchful()]);
    ["ann", "bob"].into_iter().for_each(|name| world.adopt(name, law));
    world.at(99);
    world.controller.attend("bob", &token("bob")).unwrap();
    world.at(100);
    assert_eq!([world.mail("ann"), world.mail("bob")], [vec!["gone"], vec![]]);
    world.settle();

    let mut world = world.crash();
    world.controller.set_idle(100);
    [5000, 5099].into_iter().for_each(|time| world.at(time));
    assert!(world.mail("bob").is_empty());
    world.at(5100);
    assert_eq!([world.mail("ann"), world.mail("bob")], [vec![], vec!["gone"]]);
    assert_eq!(world.controller.next_step().filter(|&due| due > 5100), None);
}

#[test]
fn a_shorter_idle_time_holds_from_an_actor_s_next_request() {
    let mut world = World::new();
    world.controller.set_idle(5000);
    let law = world.load([watchful()]);
    world.adopt("ann", law);
    world.controller.set_idle(100);
    world.controller.attend("ann", &token("ann")).unwrap();
    world.at(100);
    assert_eq!(world.mail("ann"), ["gone"]);
    world.at(5000);
    assert!(world.mail("ann").is_empty());
}

#[test]
fn a_created_agent_acts_by_its_law_until_someone_gives_its_password() {
    let mut world = World::with(obedient("law"));
    world.send("ann", "create(till, sesame7, [add(born), report-sender]), forward(till, [forward(ann, [deliver(echo)])])");
    assert_eq!(world.mail("ann"), ["echo"]);
    assert!(!world.controller.agent("till").unwrap().connected && !world.stores(b"sesame7"));

    let mut take = |name, password, owner| {
        world.controller.take_over(name, password, &token(owner)).map(drop).map_err(|p| p.error)
    };
    assert_eq!(take("till", "sesame8", "cy"), Err(Code::Unauthorized));
    assert_eq!(take("bob", "sesame7", "cy"), Err(Code::Unauthorized));
    assert_eq!([take("till", "sesame7", "cy"), take("till", "sesame7", "cy")], [Ok(()), Ok(())]);
    assert_eq!(take("till", "sesame7", "eve"), Err(Code::Conflict));
    world.controller.attend("till", &token("cy")).unwrap();
    assert_eq!([world.state("till"), world.mail("till")], [["born"], ["[ann, true, null]"]]);
}

#[test]
fn a_create_that_fails_leaves_no_agent_and_comes_back_without_its_password() {
    let mut world = World::with(with_portal(obedient("law"), "abroad"));
    for (create, exception) in [
        ("create(bob, sesame7, [])", "[NameTaken, []]"),
        ("create(new, null, [add(x), refuse])", "[Refused, [add(x), refuse]]"),
        ("create(new, null, [panic])", "[Faulted, [panic]]"),
        (r#"create("a b", null, [])"#, "[NoSuchAgent, []]"),
        ("create-abroad(new, [])", "[WrongLaw, []]"),
    ] {
        world.send("ann", create);
        assert_eq!(world.mail("ann"), [exception]);
    }
    world.load([obedient("abroad")]);
    world.send("ann", "create-abroad(new, [])");
    assert_eq!(world.mail("ann"), ["[WrongLaw, []]"], "it has no portal back");
    assert!(!world.exists("new") && !world.stores(b"sesame7"));

    world.controller.retire("abroad").unwrap();
    let open = world.load([with_portal(obedient("abroad"), "law")]);
    world.send("ann", "create-abroad(new, [])");
    assert_eq!(world.controller.agent("new").unwrap().law.id, open);
}

#[test]
fn a_new_password_ends_the_token_at_the_next_disconnection() {
    let mut world = World::with(watchful());
    world.send("ann", "set-password(first), set-password(second)");
    world.send("bob", "set-password(null)");
    for name in ["ann", "bob"] {
        world.controller.attend(name, &token(name)).unwrap();
        world.controller.disconnect(name, &token(name)).unwrap();
        assert_eq!(
            world.controller.attend(name, &token(name)).unwrap_err().error,
            Code::Unauthorized
        );
    }
    assert!(world.controller.take_over("bob", "", &token("new")).is_err());
    assert!(world.controller.take_over("ann", "first", &token("new")).is_err());
    world.controller.take_over("ann", "second", &token("new")).unwrap();
    world.controller.disconnect("ann", &token("new")).unwrap();
    world.controller.attend("ann", &token("new")).unwrap();
    assert_eq!(world.mail("ann"), ["gone", "back", "gone", "back"]);

    let many = format!("repeat({}, set-password(x))", PASSWORDS + 1);
    assert!(
        world.submit("ann", &many, None).unwrap().to_string().contains("passwords in one ruling")
    );
}

#[test]
fn quit_waits_for_the_refund_and_the_saved_state_is_restored_once() {
    let mut world = World::new();
    let law = world.load([saving("law")]);
    ["ann", "bob"]
        .into_iter()
        .for_each(|name| _ = world.adopt_given(name, name, law, "power(get-state)").unwrap());
    world.fill_mailbox("bob");
    world.send(
        "ann",
        "add(mine), impose(later, 50), power(save-state), forward(bob, [refuse]), power(quit)",
    );
    assert!(world.controller.agent("ann").unwrap().quitting);
    assert_eq!(world.submit("ann", "add(x)", None).unwrap_err().message, "ann has quit");
    assert_eq!(world.try_adopt(&world.adoption("ann", "law", &[])).unwrap_err().error, Code::Busy);

    let mut world = world.crash();
    world.mail("bob");
    world.settle();
    assert!(!world.exists("ann"));
    world.at(100);

    // Not another key's, another law's, or one that an adoption which failed had taken.
    let other = world.load([saving("other")]);
    world.adopt_given("eve", "eve", law, "power(get-state)").unwrap();
    world.adopt_given("elsewhere", "ann", other, "power(get-state)").unwrap();
    world.adopt_given("fresh", "ann", law, "").unwrap();
    world.adopt_given("anna", "ann", law, "power(get-state), refuse").unwrap_err();
    world.adopt_given("anna", "ann", law, "power(get-state), power(get-state)").unwrap_err();
    world
        .adopt_given("anna", "ann", law, "add(lost), power(get-state), require(refunds, 1)")
        .unwrap();
    world.adopt_given("ann", "ann", law, "power(get-state)").unwrap();
    let mut world = world.crash();
    assert_eq!(world.state("anna"), ["mine", "fired(1)", "refunds(1)"]);
    for name in ["eve", "elsewhere", "fresh", "ann"] {
        assert!(world.state(name).is_empty(), "{name}");
    }
}

#[test]
fn two_agents_of_one_key_each_keep_their_saved_state() {
    let mut world = World::new();
    let law = world.load([saving("law")]);
    for (time, name) in [(1, "first"), (2, "second")] {
        world.at(time);
        world
            .adopt_given(name, "ann", law, &format!("add({name}), power(save-state), power(quit)"))
            .unwrap();
    }
    for (name, saved) in [("a", "first"), ("b", "second")] {
        world.adopt_given(name, "ann", law, "power(get-state)").unwrap();
        assert_eq!(world.state(name), [saved]);
    }
}

#[test]
fn states_that_are_saved_in_one_millisecond_come_back_oldest_first() {
    let mut world = World::new();
    let law = world.load([saving("law")]);
    let names = ["a", "b", "c", "d", "e", "f"];
    for name in names {
        let leave = format!("add({name}), power(save-state), power(quit)");
        world.adopt_given(name, "ann", law, &leave).unwrap();
    }
    for name in names {
        world.adopt_given(name, "ann", law, "power(get-state)").unwrap();
        assert_eq!(world.state(name), [name]);
    }
}

#[test]
fn a_subordinate_s_get_state_neither_changes_nor_loses_what_is_its_superior_s() {
    let root = puppet("root", "adopted: [impose(fine, 50), delegate], sent: [delegate]");
    let root = root.grants(Power::GetState).grants(Power::SaveState).grants(Power::Quit);
    let mut world = World::new();
    let law = world.load([root, saving("sub").refines("root")]);
    let leave = "add(mine), power(save-state), power(quit)";
    world.adopt_given("ann", "ann", law, leave).unwrap();
    let fault = world.adopt_given("ann", "ann", law, "power(get-state)").unwrap_err();
    assert!(fault.to_string().contains("which only that can restore"), "{fault}");

    world.adopt_given("bob", "bob", law, "").unwrap();
    world.at(1000);
    world.send("bob", leave);
    world.adopt_given("bob", "bob", law, "power(get-state)").unwrap();
    let bob = world.controller.agent("bob").unwrap();
    assert_eq!(
        (bob.state, bob.obligations.len(), bob.obligations[0].due),
        (vec![term("mine")], 1, 1050)
    );
}

#[test]
fn a_subordinate_cannot_put_off_its_superior_s_quit() {
    for exception in ["panic", "forward(nobody, again)"] {
        let root = puppet("root", "sent: [delegate], disconnected: [power(quit)]");
        let sub = puppet("sub", &format!("sent: [forward(nobody, x)], exception: [{exception}]"));
        let mut world = World::new();
        let law = world.load([root, sub.refines("root")]);
        world.adopt("ann", law);
        world.submit("ann", "", None).unwrap();
        world.controller.disconnect("ann", &token("ann")).unwrap();
        for (time, exists) in [(0, true), (RETRY_MS - 1, true), (RETRY_MS, false)] {
            world.controller.advance(time);
            (0..20).for_each(|_| _ = world.controller.step().unwrap());
            assert_eq!(world.exists("ann"), exists, "{exception} at {time}");
        }
        assert_eq!(world.controller.stuck().unwrap(), []);
    }
}

#[test]
fn an_agent_that_has_gone_leaves_only_its_last_mail_and_answers_and_those_for_a_day() {
    let mut world = World::with(obedient("law"));
    world.controller.set_retention(Retention { milliseconds: 0, ..Retention::default() });
    world.settle();
    let law = world.controller.agent("ann").unwrap().law.id;
    let rows = |world: &mut World| world.controller.snapshot().unwrap().count();
    let before = rows(&mut world);
    let farewell = "add(x), impose(never, 10), deliver(bye), power(quit)";
    for name in ["cy", "dee", "eve"] {
        world.adopt(name, law);
        for _ in 0..2 {
            assert_eq!(world.submit(name, farewell, Some("k")), Ok(Outcome::Accepted));
        }
        world.controller.attend(name, &token(name)).unwrap();
    }
    world.send("ann", "forward(cy, [add(x)])");
    assert_eq!(world.mail("ann"), ["[NoSuchAgent, [add(x)]]"]);

    // The same key finds the mail and the answers again, and another does not.
    world.adopt("dee", law);
    world.adopt_given("eve", "a stranger", law, "").unwrap();
    assert_eq!(world.controller.mail("cy", 0, 9).unwrap().len(), 1);
    assert_eq!([world.mail("dee"), world.mail("eve")], [vec!["bye"], vec![]]);
    world.at(5);
    assert_eq!(world.submit("dee", farewell, Some("k")), Ok(Outcome::Accepted));
    assert!(world.state("dee").is_empty());
    world.send("dee", "power(quit)");
    assert_eq!(world.submit("eve", "power(quit)", Some("k")), Ok(Outcome::Accepted));
    world.at(IDEMPOTENCY_MS + 5);
    world.settle();
    assert_eq!(rows(&mut world), before + 1, "the one is ann's message that came back");
}

#[test]
fn arrivals_that_wait_for_an_agent_go_back_when_it_quits() {
    let script = "sent: [obey], arrived: [obey], exception: [report-cause], due: [power(quit)]";
    let mut world = World::with(puppet("law", script));
    world.send("bob", "impose(leave, 10)");
    world.fill_mailbox("bob");
    world.send("ann", "forward(bob, [])");
    world.at(10);
    assert_eq!(world.mail("ann"), ["[NoSuchAgent, []]"]);
}
