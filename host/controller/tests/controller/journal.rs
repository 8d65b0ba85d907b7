//! The journal, and a send that is only tried.

use lgi_abi::Power;
use lgi_abi::manifest::Shape;
use lgi_controller::Retention;
use lgi_protocol::Certificate;
use lgi_protocol::api::{Adoption, Code, JournalQuery, Outcome, Send};
use lgi_test_support::{puppet, term};

use crate::{Mishap, World, claims, key, obedient, trusting};

impl World {
    /// Every entry that a query wants, a line each.
    pub(crate) fn log(&mut self, mut query: JournalQuery) -> Vec<String> {
        self.controller.commit().unwrap();
        let mut lines = Vec::new();
        loop {
            let page = self.controller.journal(&query).unwrap();
            lines.extend(
                page.entries.iter().map(|it| format!("{} {} => {}", it.seq, it.event, it.ruling)),
            );
            if page.through == page.last {
                return lines;
            }
            query.after = page.through;
        }
    }

    pub(crate) fn log_after(&mut self, after: u64) -> Vec<String> {
        self.log(JournalQuery { after, ..JournalQuery::default() })
    }

    fn numbers(&mut self, query: JournalQuery) -> Vec<u64> {
        self.log(query)
            .iter()
            .map(|line| line.split_once(' ').unwrap().0.parse().unwrap())
            .collect()
    }
}

#[test]
fn every_ruling_is_recorded_with_its_outcome_and_reason() {
    let mut world = World::with(obedient("law"));
    world.send("ann", "forward(bob, [refuse]), impose(call, 10)");
    world.submit("bob", "refuse", None).unwrap();
    world.submit("bob", "", None).unwrap();
    world.at(10);
    world.send("bob", "power(quit)");
    let expected = [
        "1 adopted at ann => accepted",
        "2 adopted at bob => accepted",
        "3 sent at ann to anyone: [forward(bob, [refuse]), impose(call, 10)] => \
         accepted: forward(bob, [refuse]), impose-obligation(call, 10)",
        "4 arrived at bob from ann: [refuse] => refused by law: told to",
        "5 exception at ann to bob: [refuse] (refused by law: told to) => accepted: deliver([Refused, [refuse]])",
        "6 sent at bob to anyone: [refuse] => refused by law: told to",
        "7 sent at bob to anyone: [] => refused by law: no rule acts on this message",
        "8 obligation-due at ann: call => accepted: incr(fired(_), 1)",
        "9 sent at bob to anyone: [power(quit)] => accepted: quit",
        "10 ended at bob => accepted",
    ];
    let mut world = world.crash();
    assert_eq!(world.log_after(0), expected);
    let law = world.controller.laws().unwrap()[0].id;
    let entry = world.controller.journal(&JournalQuery::default()).unwrap().entries.remove(7);
    assert_eq!((entry.law.as_str(), entry.law_id, entry.at), ("law", law, 10));
}

#[test]
fn a_refused_adoption_and_an_overruled_subordinate_are_recorded() {
    let mut world = World::new();
    let closed = world.load([puppet("closed", "adopted: [refuse]")]);
    world.try_adopt(&world.adoption("ann", &closed.to_string(), &[])).unwrap().unwrap_err();
    let firm = world.load([
        puppet("firm", "adopted: [add(x), insist]"),
        puppet("sub", "adopted: [panic]").refines("firm"),
    ]);
    world.adopt("ann", firm);
    assert_eq!(
        world.log_after(0),
        ["1 adopted at ann => refused by closed: told to", "2 adopted at ann => accepted: add(x)"]
    );
    let entries = world.controller.journal(&JournalQuery::default()).unwrap().entries;
    assert!(matches!(entries[1].overruled.as_slice(), [Outcome::Fault(why)] if why.law == "sub"));
}

#[test]
fn an_adoption_that_fails_says_that_its_rulings_were_not_carried_out() {
    let mut world = World::new();
    let law =
        world.load([trusting(puppet("law", "certified: [incr(cash, 5)]"), "bank")]).to_string();
    let papers = ["bank", "stranger"].map(|issuer| Certificate::issue(&key(issuer), claims("ann")));
    world.try_adopt(&world.adoption("ann", &law, &papers)).unwrap_err();
    let log = world.log_after(1);
    assert_eq!(log[0], "2 certified at ann: [funds(5)] => accepted: incr(cash(_), 5)");
    let undone = "3 abandoned at ann => refused by law: the adoption failed, and none of its rulings was carried out";
    assert!(log[1].starts_with(undone) && log[1].contains("certificate 2 is not good"), "{log:?}");
}

#[test]
fn a_password_that_is_overruled_or_dropped_is_not_recorded() {
    let mut world = World::new();
    let blocking = puppet("blocking", "adopted: [insist], sent: [deliver(x), insist]");
    let dropping =
        puppet("dropping", "sent: [deliver(x), delegate], rewrite: []").grants(Power::SetPassword);
    for (name, root) in [("ann", blocking), ("bob", dropping)] {
        let sub = puppet("sub", "adopted: [obey], sent: [obey]").refines(&root.manifest.name);
        let law = world.load([root, sub]).to_string();
        let args = term(if name == "ann" { "[set-password(sesame), refuse]" } else { "null" });
        world.try_adopt(&Adoption { args, ..world.adoption(name, &law, &[]) }).unwrap().unwrap();
        world.send(name, "set-password(sesame)");
    }
    assert_eq!(world.log_after(0).len(), 4);
    assert!(!world.stores(b"sesame"));
}

#[test]
fn an_entry_is_in_the_commit_of_its_ruling() {
    for (mishap, kept) in [(Mishap::CommitIsLost, 0), (Mishap::CommitIsKeptButFails, 1)] {
        let mut world = World::with(obedient("law"));
        world.submit("ann", "add(x)", None).unwrap();
        *world.mishap.lock().unwrap() = Some(mishap);
        world.controller.commit().unwrap_err();
        assert_eq!((world.log_after(2).len(), world.state("ann").len()), (kept, kept));
        world.send("ann", "add(y)");
        assert_eq!(world.numbers(JournalQuery::default()), Vec::from_iter(1..=3 + kept as u64));
    }
}

#[test]
fn a_query_picks_by_agent_law_event_outcome_and_age() {
    let mut world = World::with(obedient("law"));
    let other = world.load([obedient("other")]);
    world.at(1000);
    world.adopt("cy", other);
    world.at(2000);
    world.send("ann", "forward(bob, [add(x)])");
    world.submit("cy", "panic", None).unwrap();
    let (some, all) = (|text: &str| Some(text.to_owned()), JournalQuery::default);
    assert_eq!(world.numbers(JournalQuery { agent: some("bob"), ..all() }), [2, 5]);
    assert_eq!(world.numbers(JournalQuery { law: some("other"), ..all() }), [3, 6]);
    assert_eq!(
        world.numbers(JournalQuery { law: some(&format!("{:.8}", other.to_string())), ..all() }),
        [3, 6]
    );
    assert_eq!(world.numbers(JournalQuery { event: some("sent"), ..all() }), [4, 6]);
    assert_eq!(world.numbers(JournalQuery { outcome: some("fault"), ..all() }), [6]);
    assert_eq!(world.numbers(JournalQuery { within: Some(999), ..all() }), [4, 5, 6]);
    assert_eq!(world.numbers(JournalQuery { within: Some(1000), ..all() }), [3, 4, 5, 6]);
    assert!(world.log_after(6).is_empty());
    assert_eq!(
        world.controller.journal(&JournalQuery { after: 7, ..all() }).unwrap_err().error,
        Code::Conflict
    );
    for query in [
        JournalQuery { event: some("send"), ..all() },
        JournalQuery { outcome: some("denied"), ..all() },
        JournalQuery { law: some("lwa"), ..all() },
    ] {
        let problem = world.controller.journal(&query).unwrap_err();
        assert!(matches!(problem.error, Code::BadRequest | Code::NotFound), "{problem}");
    }
}

#[test]
fn the_oldest_entries_go_by_age_and_by_size() {
    let mut world = World::with(obedient("law"));
    world.controller.set_retention(Retention { milliseconds: 1000, bytes: 50_000 });
    world.at(500);
    world.send("ann", "add(x)");
    world.at(999);
    assert_eq!(world.numbers(JournalQuery::default()), [1, 2, 3]);
    world.at(1000);
    assert_eq!(world.numbers(JournalQuery::default()), [3]);

    (0..100).for_each(|_| world.send("ann", "deliver(pad(10000))"));
    world.settle();
    assert_eq!(world.numbers(JournalQuery::default()), [100, 101, 102, 103]);
    world.at(2000);
    let page = world.controller.journal(&JournalQuery::default()).unwrap();
    assert_eq!((page.entries.len(), page.first, page.last), (0, 104, 103));
}

#[test]
fn no_password_is_recorded_or_shown_whatever_the_ruling() {
    let mut typed = puppet("typed", "sent: [refuse], adopted: [obey]");
    typed.manifest.messages = Shape::OneOf(vec![("open".into(), Some(Shape::Password))]);
    let mut world = World::with(obedient("law"));
    let typed = world.load([typed]).to_string();
    let adoption =
        |world: &World, args| Adoption { args: term(args), ..world.adoption("cy", &typed, &[]) };
    world.try_adopt(&adoption(&world, "[set-password(sesame), refuse]")).unwrap().unwrap_err();
    world.try_adopt(&adoption(&world, "[set-password(sesame)]")).unwrap().unwrap();
    world.send("ann", "create(till, sesame, [])");
    // It does not fit, and is refused.
    let send = Send { to: "ann".into(), message: term("open(sesame, 1)"), idempotency_key: None };
    world.controller.send("cy", &send).unwrap();
    world.settle();

    let expected = [
        "3 adopted at cy: hidden => refused by typed: told to",
        "4 adopted at cy: hidden => accepted: set-password",
        "5 sent at ann to anyone: hidden => accepted: create(hidden)",
        "6 created at till from ann: [] => accepted",
        "7 sent at cy to ann: open(hidden) => refused by typed: told to",
    ];
    assert_eq!(world.log_after(2), expected);
    assert!(!world.stores(b"sesame"));
    let by_operation =
        Send { message: term("[set-password(sesame), add(sesame)]"), ..send.clone() };
    for (agent, send) in [("cy", send), ("ann", by_operation)] {
        let explanation = world.controller.explain(agent, &send).unwrap();
        assert!(
            explanation.concealed && !format!("{explanation:?}").contains("sesame"),
            "{explanation:?}"
        );
    }
}

#[test]
fn a_dry_run_leaves_nothing_behind() {
    let mut world = World::with(obedient("law"));
    world.send("ann", "incr(count, 1)");
    let before = world.back_up();
    let message = term("[incr(count, 1), forward(bob, [add(x)]), impose(call, 1), power(quit)]");
    let explanation =
        world.controller.explain("ann", &Send { to: "bob".into(), message, idempotency_key: None });
    assert_eq!(explanation.unwrap().ruling.operations.len(), 4);
    world.settle();
    assert!(world.back_up() == before);
    assert_eq!(world.state("ann"), ["count(1)"]);
}
