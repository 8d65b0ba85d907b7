//! One law takes another's place. The simulation does that across links, and through crashes.

use lgi_abi::Power;
use lgi_abi::manifest::{Kind, Shape};
use lgi_controller::Trial;
use lgi_engine::{Module, Successor, identify};
use lgi_protocol::api::{JournalQuery, Outcome, Upgrade};
use lgi_protocol::{LawId, LawSignature, Succession};
use lgi_test_support::{Draft, puppet};

use crate::{World, key, modules, obedient, with_portal};

pub(crate) fn governed(draft: Draft, legislator: &str) -> Draft {
    draft.setting("legislator", Kind::Legislator, Some(&key(legislator).public().to_string()))
}

pub(crate) fn first(name: &str) -> Draft {
    governed(obedient(name), "signer")
}

/// Version 2, which delivers its obligations when they are due.
pub(crate) fn second(name: &str, migrate: &str) -> Draft {
    let events = "sent: [obey], arrived: [obey], exception: [report-cause], due: [deliver(due)]";
    governed(puppet(name, &format!("{events}, migrate: [{migrate}]")), "signer").version(2)
}

pub(crate) fn open(name: &str, more: &str) -> Draft {
    governed(
        puppet(
            name,
            &format!("sent: [delegate], arrived: [delegate], exception: [delegate]{more}"),
        ),
        "signer",
    )
}

pub(crate) fn successor(
    old: LawId,
    signer: &str,
    drafts: impl IntoIterator<Item = Draft>,
) -> Successor {
    let modules = modules(drafts);
    let (name, id) = (modules.last().unwrap().name(), identify(&modules).unwrap().pop().unwrap());
    let succession = Succession::new(&key(signer), old, name, id);
    Successor { modules, signatures: Vec::new(), succession }
}

impl World {
    pub(crate) fn law_of(&mut self, agent: &str) -> LawId {
        self.controller.agent(agent).unwrap().law.id
    }

    pub(crate) fn trial(&mut self, successor: &Successor) -> Result<Upgrade, String> {
        let mut trial = Trial::default();
        while !trial.is_over {
            trial = self.controller.try_upgrade(successor, trial).map_err(|it| it.message)?;
        }
        Ok(trial.report)
    }

    pub(crate) fn upgrade(&mut self, successor: &Successor) {
        self.controller.upgrade(successor).unwrap();
        self.settle();
    }
}

#[test]
fn a_dry_run_says_what_an_upgrade_then_does() {
    let mut world = World::with(first("law"));
    world.send("ann", "incr(n, 5), deliver(unread)");
    let next = successor(world.law_of("ann"), "signer", [second("law", "incr(n, 1)")]);
    let report = world.trial(&next).unwrap();
    assert_eq!((report.agents, report.failed, report.in_force), (2, 0, false));
    assert_eq!(report.migrations[0].operations, ["incr(n(_), 1)"]);
    assert_eq!(
        (world.state("ann"), world.controller.laws().unwrap().len()),
        (vec!["n(5)".into()], 1)
    );

    world.upgrade(&next);
    world.upgrade(&next);
    let mut world = world.crash();
    assert_eq!(
        (world.state("ann"), world.law_of("ann")),
        (vec!["n(6)".into()], next.succession.new.id)
    );
    assert_eq!(world.mail("ann"), ["unread"]);
    let query = JournalQuery { event: Some("upgraded".into()), ..JournalQuery::default() };
    assert_eq!(world.controller.journal(&query).unwrap().entries.len(), 2);

    // A name means the successor, and the old id takes nobody.
    assert_eq!(world.try_adopt(&world.adoption("cy", "law", &[])), Ok(Ok(next.succession.new.id)));
    let by_id = world.adoption("dee", &next.succession.old.to_string(), &[]);
    assert!(world.try_adopt(&by_id).unwrap_err().message.contains("has given way to"));
}

#[test]
fn a_migration_runs_only_when_the_version_rises() {
    let mut world = World::with(first("law"));
    let next = successor(world.law_of("ann"), "signer", [second("law", "incr(n, 1)")]);
    world.upgrade(&next);
    let mended =
        successor(world.law_of("ann"), "signer", [second("law", "incr(n, 1), log(mended)")]);
    world.upgrade(&mended);
    assert_eq!(
        (world.state("ann"), world.law_of("ann")),
        (vec!["n(1)".into()], mended.succession.new.id)
    );
}

#[test]
fn only_the_legislator_replaces_a_law_and_only_with_one_that_fits() {
    let mut world = World::new();
    let typed = |mut draft: Draft, kinds: &[&str]| {
        draft.manifest.messages =
            Shape::OneOf(kinds.iter().map(|it| ((*it).into(), None)).collect());
        draft
    };
    let (top, law) = (open("top", ""), typed(first("law").refines("top").version(2), &["a", "b"]));
    let (old, fixed) = (world.load([top.clone(), law.clone()]), world.load([obedient("fixed")]));
    let good = [top.clone(), law.clone().initial("x")];
    let mut forged = successor(old, "signer", good.clone());
    forged.succession.signature.0[0] ^= 1;
    let mut swapped = successor(old, "signer", good.clone());
    swapped.modules[1] = Module::parse(law.clone().initial("y").file()).unwrap();
    let strangers = typed(obedient("law").refines("top").version(2), &["a", "b"]);
    let renamed = first("other").refines("top").version(2);
    for (bad, why) in [
        (successor(fixed, "signer", [second("fixed", "")]), "fixed has no legislator"),
        (successor(old, "mallory", good.clone()), "the legislator of law, can replace it"),
        (forged, "signature does not match"),
        (swapped, "these modules make"),
        (successor(old, "signer", [top.clone().initial("x"), law.clone()]), "keeps its superiors"),
        (successor(old, "signer", [first("law").version(2)]), "keeps its superiors"),
        (successor(old, "signer", [top.clone(), renamed]), "and its name"),
        (successor(old, "signer", [top.clone(), law.clone()]), "a successor is a new module"),
        (successor(old, "signer", [top.clone(), law.clone().version(1)]), "cannot go back to 1"),
        (
            successor(old, "signer", [top.clone(), typed(law.clone(), &["a"])]),
            "no longer takes the message b",
        ),
        (successor(old, "signer", [top.clone(), strangers]), "must have `predecessor` bound"),
        (successor(LawId([7; 32]), "signer", good.clone()), "is not loaded"),
    ] {
        let refusal = world.controller.upgrade(&bad).unwrap_err().message;
        assert!(refusal.contains(why), "{why}: {refusal}");
    }
    assert!(world.controller.laws().unwrap().iter().all(|law| !law.retired));

    let next = successor(old, "signer", good);
    world.upgrade(&next);
    let back = successor(next.succession.new.id, "signer", [top.clone(), law.clone()]);
    assert!(world.trial(&back).unwrap_err().contains("an earlier version of it"));
    let rival = successor(old, "signer", [top, law.initial("z")]);
    assert!(world.trial(&rival).unwrap_err().contains("already"));
}

#[test]
fn a_migration_that_fails_names_its_reason_and_leaves_the_agent_as_it_was() {
    for (migrate, why) in [
        ("add(half), panic", "told to panic"),
        ("spin", "fuel"),
        ("add(half), refuse", "told to"),
        ("add(half), deliver(x)", "a migration changes only the state"),
        ("forward(bob, x)", "a migration changes only the state"),
        ("power(quit)", "a migration changes only the state"),
    ] {
        let mut world = World::with(first("law"));
        world.send("ann", "add(kept), impose(renamed(later), 50)");
        let (before, old) = (world.controller.agent("ann").unwrap(), world.law_of("ann"));
        let next = successor(old, "signer", [second("law", migrate)]);
        let report = world.trial(&next).unwrap();
        assert!(report.failed == 2 && report.failures[0].to_string().contains(why), "{report:?}");
        world.upgrade(&next);
        let after = world.controller.agent("ann").unwrap();
        assert_eq!(
            (after.law.id, after.state, after.obligations),
            (old, before.state, before.obligations)
        );
    }
}

#[test]
fn an_agent_that_was_left_behind_hears_no_later_version_and_follows_the_next() {
    let mut world = World::with(first("law"));
    world.send("ann", "incr(n, 1)");
    let next = successor(world.law_of("ann"), "signer", [second("law", "require(n, 1)")]);
    world.upgrade(&next);
    world.send("ann", "forward(bob, [add(heard)])");
    assert_eq!(world.mail("ann"), ["[WrongLaw, [add(heard)]]"]);
    world.send("bob", "forward(ann, renamed([deliver(translated)]))");
    assert_eq!(world.mail("ann"), ["translated"]);

    let mended = successor(world.law_of("ann"), "signer", [second("law", "add(mended)")]);
    world.upgrade(&mended);
    assert_eq!([world.state("ann"), world.state("bob")], [["n(1)"], ["mended"]]);
    assert_eq!(world.law_of("bob"), world.law_of("ann"));
}

#[test]
fn obligations_and_messages_under_way_are_translated_or_kept() {
    let mut world = World::with(first("law"));
    world.send("ann", "impose(renamed(a), 50), impose(b, 60)");
    world.send("bob", "impose(dropped, 50)");
    let next = successor(world.law_of("ann"), "signer", [second("law", "")]);
    assert!(world.trial(&next).unwrap().failures[0].to_string().contains("the obligation dropped"));
    world.send("bob", "repeal(dropped)");

    let sends = "forward(bob, renamed([add(heard)])), forward(bob, dropped), forward(nobody, renamed(back))";
    assert_eq!(world.submit("ann", sends, None), Ok(Outcome::Accepted));
    world.controller.upgrade(&next).unwrap();
    world.controller.finish_moving().unwrap();
    world.settle();
    let ann = world.controller.agent("ann").unwrap();
    let owed: Vec<_> = ann.obligations.iter().map(|it| (it.term.to_string(), it.due)).collect();
    assert_eq!(owed, [("a".to_owned(), 50), ("b".to_owned(), 60)]);
    assert_eq!([world.state("bob"), world.mail("ann")], [["heard"], ["[NoSuchAgent, back]"]]);
    // What has no translation is refused on arrival, and its exception is kept for a mended law.
    assert_eq!((ann.in_flight, world.controller.stuck().unwrap().len()), (1, 1));
}

#[test]
fn a_subordinates_migration_is_held_to_what_its_superiors_allow() {
    for (rewrite, migrate, why) in [
        ("", "incr(budget, 1)", "top protects budget(_)"),
        ("", r#"remove("_")"#, "top protects budget(_)"),
        ("", "power(add-authority)", "which top does not grant"),
        (", rewrite: [refuse]", "add(free)", "refused by top"),
    ] {
        let (mut world, top) = (World::new(), open("top", rewrite).protects("budget(_)"));
        let old = world.load([top.clone(), first("law").refines("top")]);
        world.adopt("ann", old);
        let next = successor(old, "signer", [top, second("law", migrate).refines("top")]);
        let failure = world.trial(&next).unwrap().failures[0].to_string();
        assert!(failure.contains(why), "{failure}");
    }
}

#[test]
fn a_term_that_the_new_version_could_not_see_stops_the_move() {
    let mut world = World::with(first("law").private("secret"));
    world.send("ann", "add(secret(1))");
    let next = successor(world.law_of("ann"), "signer", [first("law")]);
    let report = world.trial(&next).unwrap();
    assert!(report.agents == 1 && report.failures[0].to_string().contains("`private` has changed"));
}

#[test]
fn subordinates_are_rechained_if_their_legislator_agrees() {
    let (mut world, top) = (World::new(), open("top", ""));
    let low = with_portal(first("low"), "other").refines("top").initial("free(1)");
    let (old, under) = (world.load([top.clone()]), world.load([top.clone(), low.clone()]));
    let other = world.load([with_portal(obedient("other"), "low")]);
    world.adopt("ann", under);
    world.adopt("oz", other);

    let hash = Module::parse(top.file()).unwrap().digest().to_string();
    let mut top = top.grants(Power::Quit).setting("predecessor", Kind::Predecessor, Some(&hash));
    top.manifest.settings.retain(|setting| setting.kind != Kind::Legislator);
    let mut next = successor(old, "signer", [governed(top.clone(), "heir")]);
    assert!(world.trial(&next).unwrap_err().contains("low must be signed by"));
    let rechained = successor(old, "heir", [governed(top, "heir"), low]).succession.new.id;
    next.signatures.push(LawSignature::new(&key("heir"), "low", rechained));
    world.upgrade(&next);

    // A portal that named it by its signer still does, in both directions.
    let mut world = world.crash();
    assert_eq!((world.law_of("ann"), world.state("ann")), (rechained, vec!["free(1)".into()]));
    world.send("oz", "forward-abroad(ann, [forward-abroad(oz, [deliver(there-and-back)])])");
    assert_eq!(world.mail("oz"), ["there-and-back"]);
    let stale = [open("top", ""), obedient("late").refines("top")]
        .map(|it| Module::parse(it.file()).unwrap());
    let signed = LawSignature::new(&key("signer"), "late", identify(&stale).unwrap()[1]);
    let refusal = world.controller.load_modules(stale.into(), &[signed]).unwrap_err();
    assert!(refusal.message.contains("has been replaced"), "{refusal}");
}

#[test]
fn levels_that_are_added_below_a_law_are_for_its_own_agents() {
    let (mut world, top) = (World::new(), open("top", ""));
    let (old, other) =
        (world.load([top.clone()]), world.load([top.clone(), obedient("other").refines("top")]));
    world.adopt("ann", old);
    world.adopt("oz", other);
    world.upgrade(&successor(
        old,
        "signer",
        [top, obedient("extra").refines("top").initial("fresh")],
    ));
    assert_eq!((world.state("ann"), world.law_of("oz")), (vec!["fresh".into()], other));
    world.send("ann", "forward(oz, [forward(ann, [deliver(there-and-back)])])");
    assert_eq!(world.mail("ann"), ["there-and-back"]);
}

#[test]
fn an_upgrade_goes_on_after_a_crash_and_moves_each_agent_once() {
    let mut world = World::with(first("law"));
    let next = successor(world.law_of("ann"), "signer", [second("law", "incr(n, 1)")]);
    world.controller.upgrade(&next).unwrap();
    world.controller.step().unwrap();
    world.controller.commit().unwrap();
    world.controller.step().unwrap();
    let mut world = world.crash();
    assert_eq!([world.state("ann"), world.state("bob")], [vec!["n(1)"], vec![]]);
    world.settle();
    assert_eq!([world.state("ann"), world.state("bob")], [["n(1)"]; 2]);
}

#[test]
fn a_retired_law_that_a_new_legislator_has_not_signed_holds_up_no_upgrade() {
    let (mut world, top) = (World::new(), open("top", ""));
    let (old, low) =
        (world.load([top.clone()]), world.load([top.clone(), obedient("low").refines("top")]));
    world.adopt("ann", low);
    world.controller.retire(&low.to_string()).unwrap();
    let hash = Module::parse(top.file()).unwrap().digest().to_string();
    let heir =
        governed(obedient("top"), "heir").setting("predecessor", Kind::Predecessor, Some(&hash));
    let next = successor(old, "signer", [heir]);
    world.upgrade(&next);
    world.adopt("bob", next.succession.new.id);
    world.send("bob", "forward(ann, [add(heard)])");
    assert_eq!(
        (world.law_of("ann"), world.mail("bob")),
        (low, vec!["[WrongLaw, [add(heard)]]".into()])
    );
}

#[test]
fn an_agent_is_created_under_the_successor_of_a_portals_law() {
    let mut world = World::new();
    let made = with_portal(first("made"), "maker");
    let (old, maker) =
        (world.load([made.clone()]), world.load([with_portal(obedient("maker"), "made")]));
    world.adopt("ann", maker);
    let next = successor(old, "signer", [made, obedient("extra").refines("made")]);
    world.upgrade(&next);
    world.send("ann", "create-abroad(kid, [])");
    assert_eq!(world.law_of("kid"), next.succession.new.id);
}

#[test]
fn a_trial_warns_of_a_subordinates_rule_that_the_new_version_passes_by() {
    let speaking = |mut draft: Draft, functor: &str| {
        draft.manifest.messages = Shape::OneOf(vec![(functor.into(), None)]);
        draft
    };
    let (mut world, top) = (World::new(), speaking(open("top", ""), "pay"));
    let old = world.load([top.clone()]);
    world.load([top.clone(), speaking(obedient("cap").refines("top"), "pay")]);
    let mut warnings = |new| world.trial(&successor(old, "signer", [new])).unwrap().warnings;
    assert!(warnings(top.clone().version(2)).is_empty());
    let warning = r#"cap has a rule for "pay", which top no longer has as it was"#;
    assert_eq!(warnings(speaking(top.version(2), "pay-cents")), [warning]);
}
