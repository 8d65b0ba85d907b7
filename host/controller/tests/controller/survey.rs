//! An operator looks over the controller, and asks how a recorded ruling came about.

use lgi_abi::manifest::Shape;
use lgi_controller::{Finding, Retention};
use lgi_protocol::api::{Adoption, AgentQuery, Code, Deed, Explanation, JournalQuery, Problem};
use lgi_protocol::limits::BATCH;
use lgi_test_support::{puppet, term};

use crate::{World, obedient};

impl World {
    /// `between` runs after each step of the inquiry.
    fn explain_with(
        &mut self,
        seq: u64,
        mut between: impl FnMut(&mut Self),
    ) -> Result<Explanation, Problem> {
        let mut finding = self.controller.inquire(seq)?;
        loop {
            between(self);
            finding = match finding {
                Finding::Break(explanation) => return Ok(explanation),
                Finding::Continue(inquiry) => self.controller.pursue(inquiry)?,
            };
        }
    }

    fn found(&mut self, seq: u64, between: impl FnMut(&mut Self)) -> Vec<String> {
        let steps = self.explain_with(seq, between).unwrap().steps.into_iter();
        steps.filter(|step| step.deed == Deed::Finds).map(|step| step.detail).collect()
    }

    fn names(&mut self, prefix: &str, limit: usize) -> Vec<String> {
        let mut query = AgentQuery { prefix: prefix.into(), after: None, limit: Some(limit) };
        let mut names = Vec::new();
        loop {
            let page = self.controller.agents(&query).unwrap();
            assert!(page.agents.len() <= limit);
            names.extend(page.agents.into_iter().map(|agent| agent.name));
            query.after = page.next;
            if query.after.is_none() {
                return names;
            }
        }
    }
}

/// Every ruling reports the state, so one that is retraced in another state is not the same.
#[test]
fn every_entry_is_explained_in_the_state_that_its_agent_had_then() {
    let report = r#"report("_")"#;
    let events =
        ["adopted", "created", "sent", "arrived"].map(|it| format!("{it}: [obey, {report}]"));
    let firm = format!("exception: [incr(back, 1), {report}], due: [incr(fired, 1), {report}]");
    let mut world = World::new();
    let law =
        world.load([puppet("law", &format!("{}, {firm}", events.join(", "))).initial("start(1)")]);
    let adopt = |world: &mut World, name, steps: &str| {
        let adoption = world.adoption(name, &law.to_string(), &[]);
        world.try_adopt(&Adoption { args: term(steps), ..adoption }).unwrap().unwrap();
    };
    adopt(&mut world, "ann", "[incr(cash, 5)]");
    adopt(&mut world, "bob", "[]");
    for (time, steps) in (1..).zip([
        "incr(cash, 1), forward(bob, [incr(cash, 2)]), impose(call, 2)",
        "forward(bob, [refuse]), forward(nobody, [])",
        "set-password(sesame), incr(cash, 10)",
        "create(till, null, [add(new)]), remove(start(1))",
        "forward(till, [incr(cash, 1)]), power(save-state), power(quit)",
    ]) {
        world.at(time);
        world.send("ann", steps);
    }
    adopt(&mut world, "ann", "[power(get-state)]");
    world.send("ann", "incr(cash, 1)");
    world.submit("ann", "incr(cash, 100)", None).unwrap();

    let mut stepless = Vec::new();
    let entries = world.controller.journal(&JournalQuery::default()).unwrap().entries;
    for entry in &entries {
        let explained = world.explain_with(entry.seq, |_| {}).unwrap();
        assert_eq!((&explained.event, &explained.ruling), (&entry.event, &entry.ruling));
        assert!(!format!("{explained:?}").contains("sesame"));
        if explained.steps.is_empty() {
            stepless.push((explained.event.kind, explained.concealed));
        }
    }
    assert_eq!(stepless, [("sent".to_owned(), true), ("ended".to_owned(), false)]);
    for seq in [0, entries.len() as u64 + 1, u64::MAX] {
        assert_eq!(world.explain_with(seq, |_| {}).unwrap_err().error, Code::NotFound);
    }
}

#[test]
fn an_old_entry_is_explained_in_steps_while_its_agent_goes_on() {
    let mut world = World::with(obedient("law"));
    world.send("ann", "incr(early, 1), incr(late, 2), incr(meanwhile, 3)");
    world.send("ann", "require(early, 1), require(late, 1), require(meanwhile, 1), deliver(ok)");
    world.send("ann", "incr(early, 10)");
    (0..300).for_each(|_| world.send("bob", "incr(early, 1)"));
    world.send("ann", "incr(late, 10)");

    let mut steps = 0;
    let found = world.found(4, |world| {
        steps += 1;
        world.send("ann", "incr(meanwhile, 10)");
    });
    assert_eq!(found, ["early(1)", "late(2)", "meanwhile(3)"]);
    assert_eq!(steps, 3);

    let pruned = world.explain_with(4, |world| {
        world.controller.set_retention(Retention { bytes: 0, ..Retention::default() });
        world.settle();
    });
    assert_eq!(pruned.unwrap_err().error, Code::NotFound);
}

#[test]
fn agents_are_listed_once_each_whatever_the_size_of_a_page() {
    let mut world = World::with(obedient("law"));
    world.send(
        "ann",
        "create(an, null, []), create(ann-2, null, []), create(anna, null, [power(quit)])",
    );
    // One that has just come is not yet in the store.
    world.try_adopt(&world.adoption("Zed", "law", &[])).unwrap().unwrap();
    for limit in 1..=7 {
        assert_eq!(world.names("", limit), ["Zed", "an", "ann", "ann-2", "bob"]);
        assert_eq!(world.names("ann", limit), ["ann", "ann-2"]);
        assert_eq!(world.names("\u{10ffff}", limit), [""; 0]);
    }
    let beyond = AgentQuery { prefix: "a".into(), after: Some("z".into()), limit: None };
    assert_eq!(world.controller.agents(&beyond).unwrap().agents, []);
    for limit in [0, BATCH + 1, usize::MAX] {
        let query = AgentQuery { limit: Some(limit), ..AgentQuery::default() };
        assert_eq!(world.controller.agents(&query).unwrap_err().error, Code::BadRequest);
    }
}

#[test]
fn the_summary_has_the_longest_backlog_first_and_stops_counting_at_a_batch() {
    let mut world = World::with(puppet("law", "sent: [obey], due: [panic]"));
    let obligations = |range: std::ops::Range<usize>| {
        range.map(|n| format!("impose({n}, 0)")).collect::<Vec<_>>().join(", ")
    };
    world.send("ann", &obligations(0..BATCH));
    world.send("bob", &obligations(0..1));
    world.submit("ann", "forward(ann, x), repeat(2, forward(bob, x))", None).unwrap();

    let summary = world.controller.summary().unwrap();
    let backlogs: Vec<_> = summary.backlogs.iter().map(|it| (&*it.to, it.waiting)).collect();
    assert_eq!(backlogs, [("bob", 2), ("ann", 1)]);
    assert_eq!((summary.laws, summary.agents, summary.stuck), (1, 2, BATCH as u64));
    assert_eq!(world.controller.stuck().unwrap().len(), BATCH);
}

#[test]
fn the_operator_sees_no_password_in_a_mailbox() {
    let mut law = obedient("law");
    law.manifest.messages = Shape::OneOf(vec![("login".into(), Some(Shape::Password))]);
    let mut world = World::with(law);
    world.send("ann", "deliver(login(sesame)), deliver(hello(1))");
    let seen = world.controller.mailbox("ann", 0, BATCH).unwrap();
    assert_eq!(
        seen.iter().map(|it| it.message.to_string()).collect::<Vec<_>>(),
        ["login(hidden)", "hello(1)"]
    );
    assert_eq!(world.mail("ann"), ["login(sesame)", "hello(1)"]);
}
