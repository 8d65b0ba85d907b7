//! Conserved quantities, through all that can happen to an agent or a message.

use lgi_abi::Power;
use lgi_abi::manifest::Shape;
use lgi_controller::Finding;
use lgi_protocol::api::{Adoption, Outcome, Quantity};
use lgi_protocol::limits::RETRY_MS;
use lgi_test_support::{Draft, puppet, term};

use crate::links::{exchange, federated, pair};
use crate::upgrade::{governed, successor};
use crate::{Mishap, World};

const EVENTS: &str = "sent: [obey], arrived: [obey], exception: [obey]";

/// An agent obeys a message that arrives or comes back, so `[incr(cash, 5)]` carries 5 as it should.
/// One of two steps carries what its first says, whatever the second does.
pub(crate) fn money(name: &str) -> Draft {
    conserving(puppet(name, EVENTS), 1)
}

fn conserving(draft: Draft, factor: u32) -> Draft {
    let mut draft = governed(draft, "signer").conserves(&format!(
        r#"{{"name": "money", "factor": {factor}, "held": ["cash(N)"], "obligations": ["escrow(N)"],
            "carried": ["[incr(cash, N)]", "[incr(cash, N), _]"]}}"#
    ));
    draft.manifest.messages = Shape::Any;
    draft
}

fn pay(to: &str, amount: u64) -> String {
    format!("decr(cash, {amount}), forward({to}, [incr(cash, {amount})])")
}

const FUNDS: &str = "mint(money, 100), incr(cash, 100)";

impl World {
    /// Held, in flight, minted, burnt and lost, which must add up.
    #[track_caller]
    fn accounts(&mut self) -> [i128; 5] {
        self.controller.commit().unwrap();
        let quantities = self.controller.quantities().unwrap();
        assert_eq!(quantities.len(), 1, "{quantities:?}");
        let Quantity { held, in_flight, minted, burnt, lost, received, sent, .. } = quantities[0];
        assert_eq!(held.0 + in_flight.0, minted.0 - burnt.0 - lost.0 + received.0 - sent.0);
        [held.0, in_flight.0, minted.0, burnt.0, lost.0]
    }

    fn last_entry(&mut self) -> String {
        self.log_after(0).pop().unwrap()
    }

    fn funded(law: Draft) -> Self {
        let mut world = Self::with(law);
        world.send("ann", FUNDS);
        world
    }
}

#[test]
fn money_is_counted_wherever_it_is() {
    let mut world = World::funded(money("law"));
    assert!(world.last_entry().ends_with("; law's money: 100 minted"));
    world.submit("ann", &format!("{}, {}", pay("bob", 30), pay("nobody", 5)), None).unwrap();
    assert_eq!(world.accounts(), [65, 35, 100, 0, 0]);
    let mut world = world.crash();
    world.settle();
    world.send("bob", "decr(cash, 10), burn(money, 10)");
    assert_eq!([world.state("ann"), world.state("bob")], [["cash(70)"], ["cash(20)"]]);
    assert_eq!(world.accounts(), [90, 0, 100, 10, 0]);

    let seq = world.log_after(0).len() as u64;
    let Ok(Finding::Break(explained)) = world.controller.inquire(seq) else { unreachable!() };
    assert_eq!(explained.ruling.flows[0].to_string(), "law's money: 10 burnt");
}

#[test]
fn a_commit_that_fails_leaves_the_accounts_as_the_store_has_the_agents() {
    for (mishap, held) in [(Mishap::CommitIsLost, 0), (Mishap::CommitIsKeptButFails, 100)] {
        let mut world = World::with(money("law"));
        world.submit("ann", FUNDS, None).unwrap();
        *world.mishap.lock().unwrap() = Some(mishap);
        world.controller.commit().unwrap_err();
        assert_eq!(world.accounts(), [held, 0, held, 0, 0]);
    }
}

#[test]
fn an_exception_that_does_not_take_the_money_back_is_kept() {
    for (extra, why) in
        [("refuse", "told to"), ("panic", "panic"), ("incr(cash, 1)", "make 1 money")]
    {
        let mut world = World::funded(money("law"));
        world.send("ann", &format!("decr(cash, 30), forward(bob, [incr(cash, 30), {extra}])"));
        world.at(3 * RETRY_MS);
        let stuck = world.controller.stuck().unwrap();
        assert!(stuck[0].fault.to_string().contains(why), "{stuck:?}");
        assert_eq!((world.accounts(), world.state("bob")), ([70, 30, 100, 0, 0], vec![]));
    }
}

#[test]
fn a_mended_law_takes_back_what_was_kept() {
    let mut world = World::funded(conserving(puppet("law", "sent: [obey]"), 1));
    world.send("ann", &pay("bob", 30));
    assert!(world.last_entry().contains("it would lose 30 money"));
    let next = successor(world.law_of("ann"), "signer", [money("law")]);
    world.upgrade(&next);
    world.at(RETRY_MS);
    assert_eq!(world.accounts(), [100, 0, 100, 0, 0]);
}

#[test]
fn an_obligation_holds_money_until_a_ruling_takes_it() {
    let script = "sent: [obey], due: [require(ready, 1), incr(cash, 40)]";
    let mut world = World::funded(conserving(puppet("law", script), 1));
    world.send("ann", "decr(cash, 40), impose(escrow(40), 10)");
    world.at(10);
    assert_eq!(
        (world.accounts(), world.state("ann")),
        ([100, 0, 100, 0, 0], vec!["cash(60)".into()])
    );
    world.send("ann", "incr(ready, 1)");
    world.at(10 + RETRY_MS);
    assert_eq!((world.accounts(), &*world.state("ann")[0]), ([100, 0, 100, 0, 0], "cash(100)"));
}

#[test]
fn what_a_silenced_level_would_have_kept_is_lost_and_its_superior_goes_on() {
    let mut world = World::new();
    let root = puppet("root", "sent: [delegate], arrived: [deliver(heard), insist]");
    let law = world.load([root, money("law").refines("root")]);
    ["ann", "bob"].into_iter().for_each(|name| world.adopt(name, law));
    world.send("ann", FUNDS);
    world.send("ann", "decr(cash, 30), forward-to-own-law(bob, [incr(cash, 30), panic])");
    assert!(world.last_entry().ends_with("deliver(heard); law's money: 30 lost"));
    assert_eq!((world.accounts(), world.mail("bob")), ([70, 0, 100, 0, 30], vec!["heard".into()]));
}

#[test]
fn a_subordinate_does_not_excuse_a_laws_own_loss_of_what_it_protects() {
    let law = conserving(puppet("law", "sent: [obey], due: [deliver(due), delegate]"), 1);
    let mut world = World::new();
    let law = world.load([law.protects("cash(_)"), puppet("sub", "").refines("law")]);
    world.adopt("ann", law);
    world.send("ann", "mint(money, 5), impose(escrow(5), 0)");
    assert!(world.last_entry().contains("fault in law: it would lose 5 money"));
    assert_eq!(world.accounts(), [5, 0, 5, 0, 0]);
}

#[test]
fn money_that_reaches_a_peer_whose_law_no_longer_conserves_it_is_lost_there() {
    let (mut north, mut south) = pair(money("law"));
    let next = successor(
        south.law_of("bob"),
        "signer",
        [federated(crate::upgrade::first("law").version(2))],
    );
    south.upgrade(&next);
    north.send("ann", &format!("{FUNDS}, {}", pay("bob@south", 30)));
    exchange(&mut north, &mut south);
    assert!(south.last_entry().ends_with("law's money: 30 lost"));
    assert_eq!([north.accounts(), south.accounts()], [[70, 0, 100, 0, 0], [0, 0, 0, 0, 30]]);
}

#[test]
fn an_agent_that_ends_loses_its_money_unless_its_state_is_saved() {
    let law = puppet("law", &format!("{EVENTS}, adopted: [power(get-state)]")).initial("cash(7)");
    let mut world = World::with(conserving(law, 1));
    assert_eq!(world.accounts(), [14, 0, 14, 0, 0]);
    world.send("bob", "power(quit)");
    assert!(world.last_entry().ends_with("ended at bob => accepted; law's money: 7 lost"));
    world.send("ann", &format!("{FUNDS}, power(save-state), power(quit)"));
    assert_eq!(world.accounts(), [107, 0, 114, 0, 7]);

    let law = world.controller.laws().unwrap()[0].id;
    world.adopt("ann", law);
    assert_eq!(
        (world.accounts(), world.state("ann")),
        ([107, 0, 114, 0, 7], vec!["cash(107)".into()])
    );
}

#[test]
fn money_that_a_subordinate_keeps_from_a_superior_that_quits_is_lost() {
    let mut world = World::new();
    let root =
        puppet("root", "sent: [delegate], exception: [delegate], disconnected: [power(quit)]");
    let law = world.load([root, conserving(puppet("law", "sent: [obey]"), 1).refines("root")]);
    world.adopt("ann", law);
    world.send(
        "ann",
        &format!("{FUNDS}, decr(cash, 100), forward-to-own-law(nobody, [incr(cash, 100)])"),
    );
    world.controller.disconnect("ann", &crate::token("ann")).unwrap();
    assert_eq!(world.accounts(), [0, 100, 100, 0, 0]);
    world.at(RETRY_MS);
    assert_eq!((world.accounts(), world.exists("ann")), ([0, 0, 100, 0, 100], false));
}

#[test]
fn create_release_and_send_carry_nothing() {
    let mut world = World::funded(money("law").grants(Power::Create));
    for op in [
        "create(kid, null, [incr(cash, 5)])",
        "release(x, [incr(cash, 5)])",
        "send(bob, [incr(cash, 5)])",
    ] {
        let outcome = world.submit("ann", &format!("decr(cash, 5), {op}"), None).unwrap();
        assert!(outcome.to_string().contains("it would lose 5 money"), "{outcome}");
    }
}

#[test]
fn an_adoption_that_fails_mints_nothing() {
    let mut world = World::new();
    let law = world.load([conserving(puppet("law", "adopted: [obey]").initial("cash(7)"), 1)]);
    let args = term("[incr(cash, 1)]");
    let adopted =
        world.try_adopt(&Adoption { args, ..world.adoption("ann", &law.to_string(), &[]) });
    assert!(matches!(adopted, Ok(Err(Outcome::Fault(_)))));
    assert_eq!(world.accounts(), [0; 5]);
}

#[test]
fn a_successor_in_smaller_units_gets_what_is_held_and_in_flight_times_its_factor() {
    let cents = |migrate: &str, factor| {
        let script = format!("arrived: [incr(cash, 3000)], migrate: [{migrate}]");
        conserving(puppet("law", &script), factor).version(2)
    };
    let mut world = World::new();
    let old = world.load([money("law")]);
    world.adopt("ann", old);
    world.submit("ann", &format!("{FUNDS}, {}", pay("ann", 30)), None).unwrap();

    let report = world.trial(&successor(old, "signer", [cents("incr(cash, 6931)", 100)])).unwrap();
    assert!(report.failures[0].to_string().contains("it would make 1 money"), "{report:?}");
    let same_version = successor(old, "signer", [cents("", 100).version(1)]);
    assert!(world.trial(&same_version).unwrap_err().contains("with the factor 1"));

    world.controller.upgrade(&successor(old, "signer", [cents("incr(cash, 6930)", 100)])).unwrap();
    world.controller.finish_moving().unwrap();
    assert_eq!(world.accounts(), [7000, 3000, 10_000, 0, 0]);
    world.settle();
    assert_eq!(
        (world.accounts(), world.state("ann")),
        ([10_000, 0, 10_000, 0, 0], vec!["cash(10000)".into()])
    );
}

#[test]
fn a_subordinate_cannot_unbalance_a_migration_in_which_its_superior_insists() {
    for meddling in ["incr(cash, 1)", "decr(cash, 1)"] {
        let mut world = World::new();
        let sub = puppet("sub", &format!("migrate: [{meddling}]")).refines("law");
        let (old, refined) = (world.load([money("law")]), world.load([money("law"), sub]));
        world.adopt("ann", refined);
        world.send("ann", FUNDS);

        let new = conserving(puppet("law", "migrate: [insist]"), 1).version(2);
        let next = successor(old, "signer", [new]);
        world.upgrade(&next);
        assert_eq!(world.controller.agent("ann").unwrap().law.chain[0].id, next.succession.new.id);
        assert_eq!(world.accounts(), [100, 0, 100, 0, 0]);
    }
}

#[test]
fn a_successor_that_first_conserves_mints_what_it_finds_and_one_that_stops_loses_it() {
    let plain = |version| {
        let mut draft = money("law").version(version);
        draft.manifest.conserves.clear();
        draft
    };
    let mut world = World::with(plain(1));
    world
        .submit("ann", &format!("incr(cash, 100), {}, {}", pay("bob", 30), pay("nobody", 5)), None)
        .unwrap();
    let next = successor(world.law_of("ann"), "signer", [money("law")]);
    world.controller.upgrade(&next).unwrap();
    world.controller.finish_moving().unwrap();
    assert_eq!(world.accounts(), [65, 0, 65, 0, 0]);
    world.settle();
    assert_eq!(world.accounts(), [100, 0, 100, 0, 0]);

    world.submit("ann", &pay("bob", 10), None).unwrap();
    let last = successor(world.law_of("ann"), "signer", [plain(2)]);
    assert!(world.trial(&last).unwrap().warnings[0].contains("no longer conserves money"));
    world.controller.upgrade(&last).unwrap();
    world.controller.finish_moving().unwrap();
    world.settle();
    assert_eq!(world.accounts(), [0, 0, 100, 0, 100]);
}

#[test]
fn what_a_refinement_had_on_its_way_when_its_superior_was_closed_is_lost() {
    let top = || {
        puppet("top", "sent: [delegate], arrived: [obey], exception: [delegate], due: [delegate]")
    };
    let escrow = "decr(cash, 40), impose(escrow(40), 10)";
    let is_roots =
        [conserving(top(), 1).initial("cash(100)"), puppet("low", EVENTS).refines("top")];
    let is_its_own = [governed(top(), "signer"), money("low").initial("cash(100)").refines("top")];
    for (chain, steps, lost) in [(is_roots, "add(x)", 5), (is_its_own, escrow, 45)] {
        let mut world = World::new();
        let (root, law) = (world.load([chain[0].clone()]), world.load(chain.clone()));
        world.adopt("ann", law);
        let steps = format!("decr(cash, 5), forward-to-own-law(nobody, [incr(cash, 5)]), {steps}");
        assert_eq!(world.submit("ann", &steps, None).unwrap(), Outcome::Accepted);
        world.upgrade(&successor(root, "signer", [chain[0].clone().closed()]));
        world.at(10);
        assert_eq!(world.accounts(), [100 - lost, 0, 100, 0, lost]);
        assert_eq!(world.in_flight("ann"), 0);
    }
}

#[test]
fn a_replay_rules_on_what_each_message_brought() {
    let mut world = World::funded(money("law"));
    world.send("ann", &format!("{}, {}", pay("bob", 30), pay("nobody", 5)));
    assert_eq!(world.replay(&crate::modules([money("law")])), (6, Vec::new()));
}

#[test]
fn a_replay_keeps_an_obligation_that_no_ruling_has_taken() {
    let law = conserving(puppet("law", "sent: [obey], due: [refuse]"), 1);
    let mut world = World::funded(law.clone());
    world.send("ann", "decr(cash, 40), impose(escrow(40), 10)");
    world.at(10);
    world.send("ann", "repeal(escrow(40)), incr(cash, 40)");
    assert_eq!(world.state("ann"), ["cash(100)"]);
    assert_eq!(world.replay(&crate::modules([law])), (6, Vec::new()));
}

#[test]
fn money_crosses_a_link_with_its_stamp() {
    let (mut north, mut south) = pair(money("law"));
    north.send("ann", &format!("{FUNDS}, {}, {}", pay("bob@south", 30), pay("nobody@south", 5)));
    assert_eq!(north.accounts(), [65, 35, 100, 0, 0]);
    exchange(&mut north, &mut south);
    assert_eq!([north.accounts(), south.accounts()], [[70, 0, 100, 0, 0], [30, 0, 0, 0, 0]]);
}

#[test]
fn the_receivers_own_patterns_do_not_say_what_a_message_brings() {
    let (mut north, mut south) = pair(money("law"));
    let greedy = federated(conserving(puppet("law", "arrived: [incr(cash, 300)]"), 1));
    let next = successor(south.law_of("bob"), "signer", [greedy]);
    south.upgrade(&next);
    north.send("ann", &format!("{FUNDS}, {}", pay("bob@south", 30)));
    exchange(&mut north, &mut south);
    assert!(south.last_entry().contains("it would make 270 money"));
    assert_eq!([north.accounts(), south.accounts()], [[100, 0, 100, 0, 0], [0; 5]]);
}

#[test]
fn money_for_a_peer_that_conserves_nothing_comes_back_and_other_messages_cross() {
    let (mut north, mut south) = pair(money("law"));
    north.send(
        "ann",
        &format!("{FUNDS}, {}, forward(bob@south, [deliver(hi)])", pay("bob@south", 30)),
    );
    // The first release's greeting ends before the capabilities.
    let mut greeting = south.controller.greeting().unwrap();
    assert_eq!(greeting.pop(), Some(1));
    let to_south = north.controller.greet(south.controller.key(), &greeting).unwrap();
    let to_north = south.greet(&mut north);
    for _ in 0..4 {
        south.frame(&to_north).inspect(|it| north.controller.handle_frame(&to_south, it).unwrap());
        north.frame(&to_south).inspect(|it| south.controller.handle_frame(&to_north, it).unwrap());
    }
    assert_eq!((north.accounts(), south.mail("bob")), ([100, 0, 100, 0, 0], vec!["hi".into()]));
    let returned = north.controller.agent("ann").unwrap().returned.unwrap();
    assert_eq!(returned.reason, "it carries money, and south conserves nothing; upgrade lgi there");
}
