//! The ways in which a subordinate could act unasked, or hinder its superiors, that need a
//! controller. `docs/guarantees.md` lists them all.

use lgi_abi::Power;
use lgi_abi::manifest::{Kind, Shape};
use lgi_engine::{Module, Worker, identify};
use lgi_protocol::api::{Code, Outcome, Send};
use lgi_protocol::limits::{FORMER_IDS, MAILBOX, OUTBOX, SIGNATURES};
use lgi_protocol::{Certificate, Claims, LawId, LawSignature};
use lgi_test_support::{Draft, RELEASED_BUDGET, puppet, returning, term};

use crate::upgrade::{first, governed, open, second, successor};
use crate::{ENGINE, World, claims, key, modules, obedient, token, trusting, with_portal};

fn knowing(mut draft: Draft, functor: &str, argument: Shape) -> Draft {
    draft.manifest.messages = Shape::OneOf(vec![(functor.into(), Some(argument))]);
    draft
}

impl World {
    fn under(drafts: impl IntoIterator<Item = Draft>) -> (Self, LawId) {
        let mut world = Self::new();
        let law = world.load(drafts);
        world.adopt("ann", law);
        (world, law)
    }

    fn say(&mut self, message: &str) -> Result<Outcome, Code> {
        let send = Send { to: "ann".into(), message: term(message), idempotency_key: None };
        self.controller.send("ann", &send).map_err(|problem| problem.error)
    }
}

#[test]
fn a_refinement_of_the_released_budget_cannot_mint_by_upgrading_itself() {
    let mut world = World::new();
    let bank = key("bank").public().to_string();
    let budget = Module::parse(RELEASED_BUDGET).unwrap().bind(&[("bank", &bank)]).unwrap();
    let extra = |version| {
        let script = "migrate: [impose(later, 0)], due: [forward(ann, send-budget(1000))]";
        modules([governed(puppet("extra", script), "tenant").refines("budget").version(version)])
    };
    let [old, new] = [1, 2].map(|version| [vec![budget.clone()], extra(version)].concat());
    let law = world.controller.load_modules(old, &[]).unwrap().id;
    world.adopt("ann", law);

    let id = identify(&new).unwrap()[1];
    let succession = lgi_protocol::Succession::new(&key("tenant"), law, "extra", id);
    let next = lgi_engine::Successor { modules: new, signatures: Vec::new(), succession };
    let failure = world.trial(&next).unwrap().failures[0].to_string();
    assert!(failure.contains("more obligations than it had"), "{failure}");
    world.upgrade(&next);
    assert_eq!((world.state("ann"), world.law_of("ann")), (vec!["budget(0)".into()], law));
}

#[test]
fn a_migration_that_no_superior_asks_for_keeps_to_its_own_level() {
    let fails = |superiors: [&str; 2], migrate: &str| {
        let [top, middle] = superiors.map(|script| format!(", migrate: [{script}]"));
        let above = [open("top", &top).initial("cash(1)"), open("mid", &middle).refines("top")];
        let (mut world, law) =
            World::under([above.to_vec(), vec![first("low").refines("mid")]].concat());
        world.send("ann", "impose(old, 50)");
        let new = [above.to_vec(), vec![second("low", migrate).refines("mid")]].concat();
        world.trial(&successor(law, "signer", new)).unwrap().failed > 0
    };
    for superiors in
        [["", "delegate"], ["delegate", ""], ["delegate", "panic"], ["ask(goal)", "delegate"]]
    {
        assert!(fails(superiors, "impose(new, 0)") && fails(superiors, "incr(cash, 1)"));
        assert!(!fails(superiors, "repeal(old), impose(new, 0), add(own)"));
    }
    assert!(!fails(["delegate", "insist"], "impose(new, 0), incr(cash, 1)"));
}

#[test]
fn a_level_that_migrates_cannot_get_an_obligation_for_one_below_it() {
    let (top, low) = (open("top", ""), puppet("low", "migrate: [impose(x, 0)]").refines("mid"));
    let (mut world, _) = World::under([top.clone(), first("mid").refines("top"), low]);
    let mid = world.load([top.clone(), first("mid").refines("top")]);
    let report =
        world.trial(&successor(mid, "signer", [top, second("mid", "delegate").refines("top")]));
    assert!(report.unwrap().failures[0].to_string().contains("blocked in low"));
}

#[test]
fn a_closed_law_takes_no_refinement_by_loading_or_by_upgrade() {
    let (mut world, closed) = (World::new(), first("top").closed());
    let chain = modules([closed.clone(), obedient("low").refines("top")]);
    let refusal = world.controller.load_modules(chain.clone(), &[]).unwrap_err().message;
    assert_eq!(refusal, "low cannot stand under top, which is closed to refinement");

    let old = world.load([closed]);
    let id = lgi_engine::ids(chain.iter().map(Module::digest)).pop().unwrap();
    let succession = lgi_protocol::Succession::new(&key("signer"), old, "low", id);
    let next = lgi_engine::Successor { modules: chain, signatures: Vec::new(), succession };
    assert_eq!(world.trial(&next).unwrap_err(), refusal);
}

#[test]
fn a_refinement_that_clashes_with_a_new_superior_follows_it_and_takes_no_more_agents() {
    let top = || open("top", "");
    let low = obedient("low").refines("top").initial("free(1)").setting("boss", Kind::Portal, None);
    for new in
        [top().protects("free(_)"), top().setting("boss", Kind::Portal, None), top().closed()]
    {
        let (mut world, _) = World::under([top(), low.clone()]);
        let next = successor(world.load([top()]), "signer", [new]);
        let warnings = world.trial(&next).unwrap().warnings;
        assert!(
            warnings[0].starts_with("top/low keeps its agents, and takes no more"),
            "{warnings:?}"
        );
        world.upgrade(&next);

        let mut world = world.crash();
        let law = world.controller.agent("ann").unwrap().law;
        assert_eq!((law.chain[0].id, law.retired), (next.succession.new.id, true));
    }
}

#[test]
fn a_refinement_has_no_more_say_once_its_superior_is_closed() {
    let top =
        || governed(puppet("top", "sent: [delegate], due: [delegate], arrived: [obey]"), "signer");
    let low = puppet("low", "sent: [obey], due: [add(admin), impose(again, 10)]").refines("top");
    let (mut world, _) = World::under([top(), low]);
    world.send("ann", "impose(again, 10)");
    world.at(10);
    assert_eq!(world.state("ann").iter().filter(|it| *it == "admin").count(), 1);
    world.send("ann", "remove(admin)");

    let next = successor(world.load([top()]), "signer", [top().closed()]);
    world.upgrade(&next);
    world.at(100);
    assert!(matches!(world.say("[add(admin)]"), Ok(Outcome::Refused(_))));
    assert_eq!(world.state("ann"), [""; 0]);
}

#[test]
fn a_refinements_message_does_not_reach_a_superior_that_has_been_closed_since() {
    let top = || first("top").grants(Power::Send).grants(Power::Create);
    let steps =
        "forward(ann, [deliver(theirs)]), send(ann, [deliver(sent)]), create-abroad(kid, [])";
    let low = with_portal(puppet("low", &format!("goal: [{steps}]")).refines("top"), "top");
    let (mut world, _) = World::under([top(), low]);
    let next = successor(world.load([top()]), "signer", [top().closed()]);
    assert_eq!(world.say("[ask(go), forward(ann, [deliver(ours)])]"), Ok(Outcome::Accepted));
    world.upgrade(&next);
    assert_eq!((world.mail("ann"), world.in_flight("ann")), (vec!["ours".into()], 0));
    assert!(!world.exists("kid"));

    world.send("ann", "create(kid, null, [])");
    assert_eq!(world.law_of("kid"), next.succession.new.id);
}

#[test]
fn a_refinements_portal_lets_nothing_in_once_its_superior_is_closed() {
    let low = with_portal(obedient("low").refines("top"), "abroad");
    let (mut world, _) = World::under([first("top"), low]);
    let abroad = world.load([with_portal(obedient("abroad"), "top")]);
    world.adopt("bob", abroad);
    world.send("bob", "forward-abroad(ann, [deliver(before)])");
    let next = successor(world.load([first("top")]), "signer", [first("top").closed()]);
    world.upgrade(&next);
    world.send("bob", "forward-abroad(ann, [deliver(after)])");
    assert_eq!(world.mail("ann"), ["before"]);
}

#[test]
fn an_agent_that_lags_in_a_refinement_does_not_catch_up_under_a_closed_superior() {
    let top = || governed(obedient("top"), "signer");
    let (mut world, team) = World::under([top(), first("team").refines("top")]);
    let failing = second("team", "require(ready, 1), add(admin)").refines("top");
    let teams = successor(team, "signer", [top(), failing]);
    world.upgrade(&teams);
    let next = successor(world.load([top()]), "signer", [top().closed()]);
    world.upgrade(&next);

    world.send("ann", "incr(ready, 1)");
    let failure = world.trial(&teams).unwrap().failures[0].to_string();
    assert!(failure.contains("closed to refinement"), "{failure}");
    world.upgrade(&teams);
    assert_eq!(world.state("ann"), ["ready(1)"]);
}

#[test]
fn an_upgrade_that_only_retired_laws_could_take_is_refused_with_its_reason() {
    let low = obedient("low").refines("mid");
    let (mut world, _) = World::under([open("top", ""), open("mid", "").refines("top"), low]);
    let law = world.controller.retire("low").unwrap();
    let unbound = second("mid", "").refines("top").setting("x", Kind::Authority, None);
    let next = successor(law.chain[1].id, "signer", [open("top", ""), unbound]);
    assert!(world.trial(&next).unwrap_err().contains("needs its setting `x`"));
}

#[test]
fn a_refinement_whose_migration_fails_keeps_no_agent_under_its_superiors_old_rules() {
    let top = |more| governed(puppet("top", &format!("sent: [delegate]{more}")), "signer");
    let (mut world, team) = World::under([top(""), first("team").refines("top")]);
    let old = world.load([top("")]);
    let failing = second("team", "require(ready, 1), add(migrated)").refines("top");
    let teams = successor(team, "signer", [top(""), failing]);
    world.upgrade(&teams);
    assert_eq!(world.law_of("ann"), team);

    let next = successor(old, "signer", [top(", arrived: [deliver(new-rules)]")]);
    let report = world.trial(&next).unwrap();
    assert!((report.agents, report.failed) == (1, 0) && report.warnings[0].contains("refinement"));
    world.upgrade(&next);
    assert_eq!(world.trial(&next).unwrap().failed, 0);
    let mut world = world.crash();
    world.send("ann", "incr(ready, 1), forward(ann, hello)");
    assert_eq!(world.mail("ann"), ["new-rules"]);

    // The team's own upgrade is still owed, and still migrates.
    world.upgrade(&teams);
    assert_eq!(world.state("ann"), ["migrated", "ready(1)"]);
}

#[test]
fn signatures_that_a_refinement_gathers_hold_up_no_upgrade() {
    let (mut world, chain) = (World::new(), [open("top", ""), obedient("low").refines("top")]);
    let (old, law) = (world.load([open("top", "")]), world.load(chain.clone()));
    let signers = (2..SIGNATURES).map(|n| key(&n.to_string()));
    let signatures: Vec<_> = signers.map(|key| LawSignature::new(&key, "low", law)).collect();
    world.controller.load_modules(modules(chain), &signatures).unwrap();
    world.adopt("ann", law);

    let mut next = successor(old, "signer", [open("top", "").version(2)]);
    next.signatures.push(LawSignature::new(&key("auditor"), "top", next.succession.new.id));
    world.upgrade(&next);
    let levels = world.crash().controller.agent("ann").unwrap().law.chain;
    assert_eq!([levels[0].signers.len(), levels[1].signers.len()], [2, SIGNATURES - 2]);
}

#[test]
fn a_refinement_cannot_shed_its_superiors_signatures_by_bringing_too_many() {
    let (mut world, top) = (World::new(), returning("top", &[]));
    world.load([top.clone()]);
    let chain = modules([top, returning("low", &[]).refines("top")]);
    let law = identify(&chain).unwrap()[1];
    let signers = (0..SIGNATURES).map(|n| key(&n.to_string()));
    let signatures: Vec<_> = signers.map(|key| LawSignature::new(&key, "low", law)).collect();
    let refusal = world.controller.load_modules(chain, &signatures).unwrap_err();
    assert_eq!(refusal.error, Code::TooLarge);
}

#[test]
fn loading_a_law_again_with_too_many_signatures_is_refused_and_evicts_none() {
    let mut world = World::new();
    let law = world.load([obedient("top")]);
    let signers = (0..SIGNATURES).map(|n| key(&n.to_string()));
    let signatures: Vec<_> = signers.map(|key| LawSignature::new(&key, "top", law)).collect();
    let mut load =
        |signatures| world.controller.load_modules(modules([obedient("top")]), signatures);
    assert_eq!(load(&signatures).unwrap_err().error, Code::TooLarge);
    assert!(load(&signatures[1..]).unwrap().chain[0].signers.contains(&key("signer").public()));
}

#[test]
fn a_refinement_that_has_been_upgraded_very_often_holds_up_no_upgrade() {
    let top = |version| governed(returning("top", &[]), "signer").version(version);
    let low = |version| governed(returning("low", &[]), "signer").refines("top").version(version);
    let [root, first] = [top(1), low(1)].map(|it| Module::parse(it.file()).unwrap());
    let id = identify(&[root.clone(), first.clone()]).unwrap()[1];
    let signed = LawSignature::new(&key("signer"), "low", id);
    let mut chain = ENGINE.admit(vec![root, first], &[signed]).unwrap();
    let (lagging, mut second) = (chain.clone(), None);
    for version in 2..=FORMER_IDS as u32 + 1 {
        let next = successor(chain.id(), "signer", [top(1), low(version)]);
        chain = ENGINE.succeed(&chain, &next).unwrap();
        second.get_or_insert_with(|| chain.clone());
    }
    let once_more = successor(chain.id(), "signer", [top(1), low(u32::MAX)]);
    assert!(ENGINE.succeed(&chain, &once_more).is_err());

    let upgraded = ENGINE.succeed(&chain, &successor(chain.ids()[0], "signer", [top(2)])).unwrap();
    assert_eq!((upgraded.first_id(1), upgraded.renew(chain.id())), (Some(id), upgraded.id()));
    let [between, latest] = ENGINE.rechain([&lagging, &upgraded], 1).unwrap();
    assert_eq!(latest.renew(between.id()), upgraded.id());

    // An agent still migrates from a version that the past has had no room for.
    let (second, mut versions) = (second.unwrap(), Vec::new());
    assert!(!upgraded.past().has(second.id()));
    let (chains, state) = ([&second, &upgraded], &mut Default::default());
    let migrated = Worker::default().migrate_by(
        chains,
        state,
        (0, "ann", None),
        |worker, chain, state, occasion| {
            versions.push(occasion.earlier[1]);
            worker.rule(chain, state, occasion)
        },
    );
    migrated.unwrap().unwrap();
    assert_eq!(versions, [Some(2); 2]);
}

#[test]
fn the_nearest_legislator_signs_each_new_level_and_a_stored_one_stays() {
    let chain = modules([
        open("top", ""),
        obedient("team").refines("top"),
        obedient("low").refines("team"),
    ]);
    let ids = identify(&chain).unwrap();
    let signed = [("team", ids[1]), ("low", ids[2])]
        .map(|(name, id)| LawSignature::new(&key("signer"), name, id));
    let mut world = World::new();
    let refusal = world.controller.load_modules(chain.clone(), &signed[..1]).unwrap_err().message;
    assert!(refusal.starts_with("low must be signed by") && refusal.contains("legislator of top"));
    World::new().controller.load_modules(chain.clone(), &signed).unwrap();

    world.controller.load_as_it_was(chain, &signed[..1]).unwrap();
    world.settle();
    world.crash().adopt("ann", ids[2]);
}

#[test]
fn a_subordinates_full_outbox_holds_up_only_the_sends_that_need_it() {
    let root = puppet("root", "sent: [obey], exception: [delegate]");
    let sub = puppet("sub", "goal: [repeat(1000, forward(nobody, x))], exception: [panic]");
    // Its exceptions fault, and its superior rules nothing in their place, so they stay in flight.
    let (mut world, _) = World::under([root, sub.refines("root")]);
    (0..OUTBOX / 1000).for_each(|_| world.send("ann", "ask(more)"));
    assert_eq!(world.in_flight("ann"), OUTBOX);
    assert_eq!(world.say("[ask(more)]"), Err(Code::Busy));
    assert_eq!(world.say("[forward(ann, own)]"), Ok(Outcome::Accepted));
}

#[test]
fn a_subordinates_full_mailbox_holds_up_only_the_events_that_need_it() {
    let root = puppet("root", "sent: [obey], arrived: [obey]");
    let sub = puppet("sub", "goal: [repeat(1000, deliver(junk))], sent: [deliver(junk)]");
    let (mut world, law) = World::under([root, sub.refines("root")]);
    world.adopt("bob", law);
    (0..MAILBOX / 1000).for_each(|_| world.send("ann", "ask(more)"));
    assert_eq!(world.say("[ask(more)]"), Err(Code::Busy));
    world.send("ann", "deliver(own), insist");
    world.send("bob", "forward(ann, [deliver(dismissed)]), forward(ann, [ask(more)])");
    assert_eq!(
        (world.controller.agent("ann").unwrap().unread, world.in_flight("bob")),
        (MAILBOX + 2, 1)
    );

    // What waits behind that arrival may be a dismissal, so the actor must read before it acts again.
    assert_eq!(world.say("[add(x)]"), Err(Code::Busy));

    let mut world = world.crash();
    world.controller.acknowledge("ann", 1).unwrap();
    world.settle();
    assert_eq!((world.in_flight("bob"), world.say("[add(x)]")), (0, Ok(Outcome::Accepted)));
}

#[test]
fn what_a_subordinate_delivers_on_its_own_obligations_holds_up_nothing() {
    let root = puppet("root", "sent: [delegate], due: [delegate]");
    let sub = puppet("sub", "sent: [obey], due: [repeat(1000, deliver(junk))]").refines("root");
    let (mut world, _) = World::under([root, sub]);
    world.send("ann", &format!("repeat({}, impose(again, 0))", MAILBOX / 1000));
    assert_eq!(world.controller.agent("ann").unwrap().unread, MAILBOX);
    assert_eq!(world.say("[deliver(more)]"), Ok(Outcome::Accepted));
}

#[test]
fn a_subordinate_hides_nothing_of_its_superiors_from_the_journal() {
    let root = || knowing(puppet("root", "sent: [incr(paid, 1), insist]"), "pay", Shape::Text);
    let sub = |script| puppet("sub", script).refines("root");
    for (chain, rest) in [
        ([root(), sub("sent: [set-password(bob)]")], ""),
        ([puppet("root", "sent: [incr(paid, 1), insist]"), sub("sent: [set-password(x)]")], ""),
        ([root(), knowing(sub(""), "pay", Shape::Password)], ""),
        (
            [
                knowing(
                    puppet("root", "sent: [incr(paid, 1), deliver(receipt(7))]"),
                    "pay",
                    Shape::Text,
                ),
                knowing(sub(""), "receipt", Shape::Password),
            ],
            ", deliver(receipt(7))",
        ),
        (
            [root(), knowing(sub("sent: [deliver(own(x))]"), "own", Shape::Password)],
            ", deliver(hidden)",
        ),
        (
            [root().grants(Power::SetPassword), sub("sent: [set-password(x), add(x)]")],
            ", set-password, add(hidden)",
        ),
    ] {
        let (mut world, _) = World::under(chain);
        world.say("pay(bob)").unwrap();
        let shown = format!("2 sent at ann to ann: pay(bob) => accepted: incr(paid(_), 1){rest}");
        assert_eq!(world.log_after(1), [shown]);
    }
}

#[test]
fn a_subordinates_password_hides_no_obligation_of_a_superiors() {
    let root = puppet("root", "adopted: [impose(expire(7), 0)], due: [incr(fined, 5)]");
    let sub = knowing(puppet("sub", ""), "expire", Shape::Password).refines("root");
    let (mut world, _) = World::under([root, sub]);
    assert_eq!(
        world.log_after(1),
        ["2 obligation-due at ann: expire(7) => accepted: incr(fined(_), 5)"]
    );
}

#[test]
fn a_superior_that_grants_passwords_lets_its_own_messages_hold_them() {
    let root =
        |script| knowing(puppet("root", script), "join", Shape::Any).grants(Power::SetPassword);
    for (root, sub) in [
        (root("sent: [add(x)]"), knowing(puppet("sub", ""), "join", Shape::Password)),
        (root("sent: [delegate]"), puppet("sub", "sent: [set-password(sesame)]")),
    ] {
        let (mut world, _) = World::under([root, sub.refines("root")]);
        world.say("join(sesame)").unwrap();
        assert!(world.log_after(1)[0].contains("join(hidden)"));
    }
}

#[test]
fn a_refinement_that_stays_behind_keeps_none_of_its_superiors_messages_out() {
    let top = governed(puppet("top", "sent: [obey], arrived: [obey]"), "signer");
    let (mut world, team) = World::under([top.clone(), first("team").refines("top")]);
    world.adopt("admin", team);
    world.send("admin", "incr(ready, 1)");
    world.upgrade(&successor(
        team,
        "signer",
        [top, second("team", "require(ready, 1)").refines("top")],
    ));
    assert!(world.law_of("ann") == team && world.law_of("admin") != team);
    world.send("admin", "forward(ann, [add(dismissed)])");
    assert_eq!(world.state("ann"), ["dismissed"]);
}

#[test]
fn a_refinement_that_is_upgraded_ahead_of_its_superior_holds_up_no_upgrade() {
    let (old, new, team) =
        (open("top", ""), open("top", "").version(2), first("team").refines("top"));
    let (mut world, _) = World::under([old.clone(), team.clone()]);
    let (old, ahead) = (world.load([old]), world.load([new.clone(), team]));
    let teams =
        successor(ahead, "signer", [new.clone(), second("team", "add(migrated)").refines("top")]);
    world.upgrade(&teams);
    let next = successor(old, "signer", [new]);
    assert_eq!(world.trial(&next).unwrap().migrations[0].operations, ["add(migrated)"]);
    world.upgrade(&next);
    assert_eq!(
        (world.law_of("ann"), world.state("ann")),
        (teams.succession.new.id, vec!["migrated".into()])
    );
}

#[test]
fn two_refinements_that_end_at_one_law_both_stay_in_its_past() {
    let (old, new) = (open("top", ""), open("top", "").version(2));
    let teams = [first("team").refines("top"), second("team", "add(migrated)").refines("top")];
    let mut world = World::new();
    let former = teams.clone().map(|team| world.load([old.clone(), team]));
    let (old, ahead) = (world.load([old]), world.load([new.clone(), teams[0].clone()]));
    world.adopt("ann", former[0]);
    world.upgrade(&successor(ahead, "signer", [new.clone(), teams[1].clone()]));
    world.upgrade(&successor(old, "signer", [new]));
    let latest = world.controller.resident("ann").unwrap().unwrap().chain;
    assert_eq!(former.map(|id| latest.past().has(id)), [true, true]);
}

#[test]
fn a_send_that_a_lower_version_queued_is_translated() {
    let law = governed(
        puppet("law", "sent: [obey], disconnected: [send(ann, renamed([add(translated)]))]"),
        "signer",
    );
    let (mut world, old) = World::under([law]);
    world.controller.disconnect("ann", &token("ann")).unwrap();
    world.controller.upgrade(&successor(old, "signer", [second("law", "")])).unwrap();
    world.controller.finish_moving().unwrap();
    world.settle();
    assert_eq!(world.state("ann"), ["translated"]);
}

#[test]
fn certificates_do_not_multiply_the_fuel_of_an_adoption() {
    let mut sub = puppet("sub", "certified: [spin]").refines("root");
    sub.manifest.fuel = Some(lgi_protocol::limits::STATED_FUEL);
    let mut world = World::new();
    let law = world.load([trusting(puppet("root", "certified: [add(x), insist]"), "bank"), sub]);
    let certificate =
        |expires| Certificate::issue(&key("bank"), Claims { expires, ..claims("ann") });
    let certificates: Vec<_> = (1..=16).map(certificate).collect();
    let refusal = world.try_adopt(&world.adoption("ann", &law.to_string(), &certificates));
    assert!(refusal.unwrap_err().message.contains("after 3 of its certificates"));
}

#[test]
fn a_successor_that_changes_its_state_must_migrate_it() {
    let keeping = |shape, version, migrates| {
        let mut draft = first("law").version(version);
        draft.manifest.state = Some(Shape::OneOf(vec![("deal".into(), Some(shape))]));
        draft.manifest.migrates = migrates;
        draft
    };
    let (mut world, old) = World::under([keeping(Shape::Text, 1, false)]);
    let mut trial = |draft| world.trial(&successor(old, "signer", [draft])).map(|it| it.warnings);
    for (version, migrates, remedy) in [
        (1, false, "; raise its `version`, and give it `migrate`"),
        (1, true, "; raise its `version`"),
        (2, false, "; give it `migrate`"),
    ] {
        let refusal = trial(keeping(Shape::Bool, version, migrates)).unwrap_err();
        assert_eq!(
            refusal,
            format!("law no longer keeps deal(text) in its state as it was{remedy}")
        );
    }
    assert_eq!(trial(keeping(Shape::Bool, 2, true)), Ok(vec![]));

    let undeclared = governed(returning("law", &[]), "signer");
    assert!(trial(undeclared).unwrap()[0].contains("do not both declare their `state`"));
}

#[test]
fn a_replay_says_how_much_came_before_the_last_upgrade() {
    let (mut world, old) = World::under([first("law")]);
    world.send("ann", "add(x)");
    world.upgrade(&successor(old, "signer", [second("law", "")]));
    world.send("ann", "add(y)");
    let replayed = world.controller.replay(None, &modules([second("law", "")]), |_, _| {}).unwrap();
    assert_eq!((replayed.events, replayed.before_upgrade), (1, 2));
}

#[test]
fn a_rehearsal_that_goes_back_into_an_upgrade_carries_that_on() {
    let store = lgi_store::Memory::default();
    let mut world = World::new();
    let entropy = lgi_protocol::Digest([1; 32]);
    world.controller =
        lgi_controller::Controller::open(Box::new(store.clone()), ENGINE.clone(), entropy).unwrap();
    let old = world.load([first("law")]);
    world.adopt("ann", old);
    world.controller.upgrade(&successor(old, "signer", [second("law", "add(moved)")])).unwrap();
    world.controller.commit().unwrap();
    let moment = store.moment();
    world.settle();

    store.go_back(&moment);
    world.controller.rewind(0);
    assert!(world.state("ann").is_empty());
    world.settle();
    assert_eq!(world.state("ann"), ["moved"]);
}
