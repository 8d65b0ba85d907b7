//! A peer that was wiped, restored from a backup or removed.

use lgi_protocol::api::{Code, Fate, LinkStatus, Settlement};

use crate::links::{HI, exchange, federated, pair};
use crate::{World, obedient};

const BACK: &str = "forward(ann@north, [deliver(ho)])";

impl World {
    fn settle_all(&mut self, peer: &str, fate: Fate) -> Result<(), Code> {
        let numbers = self.controller.unsettled(peer).unwrap().iter().map(|it| it.number).collect();
        let settled = self.controller.settle_by_hand(peer, &Settlement { numbers, fate });
        self.settle();
        settled.map(drop).map_err(|problem| problem.error)
    }

    #[track_caller]
    fn assert_halted(&mut self, saying: &str) {
        let peer = self.peer();
        assert_eq!(peer.status, LinkStatus::Halted);
        assert!(peer.trouble.as_ref().unwrap().contains(saying), "{peer:?}");
    }
}

#[test]
fn a_restored_receiver_halts_the_link_until_both_operators_have_reset_it() {
    let (mut north, mut south) = pair(obedient("law"));
    let backup = south.back_up();
    north.send("ann", HI);
    exchange(&mut north, &mut south);
    north.send("ann", &format!("{HI}, {HI}"));

    let mut south = World::restore(&backup);
    exchange(&mut north, &mut south);
    let mut north = north.crash();
    north.assert_halted("the peer has forgotten");
    south.assert_halted("this one was wiped or restored");
    north.send("ann", "forward(bob@south, [deliver(later)])");
    exchange(&mut north, &mut south);
    assert_eq!(
        (south.mail("bob").len(), north.mail("ann").len(), north.in_flight("ann")),
        (0, 0, 3)
    );

    assert_eq!(north.controller.reset_link("south").unwrap_err().error, Code::Conflict);
    let unsettled = north.controller.unsettled("south").unwrap();
    assert_eq!(
        format!("{} {} {}", unsettled[0].from, unsettled[0].to, unsettled[0].message),
        "ann bob@south [deliver(hi)]"
    );
    let wrong = Settlement { numbers: vec![unsettled[0].number, 99], fate: Fate::Lost };
    assert_eq!(north.controller.settle_by_hand("south", &wrong).unwrap_err().error, Code::NotFound);
    let first = Settlement { numbers: vec![unsettled[0].number], fate: Fate::Arrived };
    north.controller.settle_by_hand("south", &first).unwrap();
    north.settle_all("south", Fate::Lost).unwrap();
    assert_eq!(north.mail("ann"), ["[Withdrawn, [deliver(hi)]]"]);

    north.controller.reset_link("south").unwrap();
    exchange(&mut north, &mut south);
    assert_eq!((north.peer().status, south.mail("bob").len()), (LinkStatus::Down, 0));
    south.controller.reset_link("north").unwrap();
    exchange(&mut north, &mut south);
    assert_eq!((south.mail("bob"), north.in_flight("ann")), (vec!["later".into()], 0));
    assert_eq!(
        north.controller.reset_link("south").unwrap_err().message,
        "the link to south has not halted"
    );
}

#[test]
fn a_restored_controller_is_noticed_even_when_its_numbers_have_caught_up() {
    let (mut north, mut south) = pair(obedient("law"));
    south.fill_mailbox("bob");
    north.send("ann", HI);
    exchange(&mut north, &mut south);
    let backup = south.back_up();
    south.mail("bob");
    exchange(&mut north, &mut south);

    // It rules on the same message again, and gives its verdict the same number.
    let mut south = World::restore(&backup);
    south.mail("bob");
    south.settle();
    exchange(&mut north, &mut south);
    north.assert_halted("the peer has forgotten");
}

#[test]
fn a_restored_sender_repeats_nothing_on_its_own() {
    let (mut north, mut south) = pair(obedient("law"));
    north.send("ann", HI);
    let backup = north.back_up();
    exchange(&mut north, &mut south);
    let mut north = World::restore(&backup);
    exchange(&mut north, &mut south);
    north.assert_halted("this one was wiped or restored");
    assert_eq!(north.controller.reset_link("south").unwrap_err().error, Code::Conflict);
    assert!(north.controller.unsettled("south").unwrap()[0].renumbered);
    north.settle_all("south", Fate::Arrived).unwrap();
    north.controller.reset_link("south").unwrap();
    south.controller.reset_link("north").unwrap();
    exchange(&mut north, &mut south);
    assert_eq!(
        (south.mail("bob").len(), north.mail("ann").len(), north.in_flight("ann")),
        (1, 0, 0)
    );
}

#[test]
fn a_backup_that_lacks_nothing_the_peer_knows_goes_on() {
    let (mut north, mut south) = pair(obedient("law"));
    north.send("ann", HI);
    exchange(&mut north, &mut south);
    let mut south = World::restore(&south.back_up());
    north.send("ann", HI);
    south.send("bob", BACK);
    exchange(&mut north, &mut south);
    assert_eq!([south.mail("bob"), north.mail("ann")], [vec!["hi", "hi"], vec!["ho"]]);
}

#[test]
fn a_backup_from_before_a_reset_is_noticed_and_the_link_can_be_reset_again() {
    let (mut north, mut south) = pair(obedient("law"));
    let empty = south.back_up();
    north.send("ann", HI);
    exchange(&mut north, &mut south);
    let used = south.back_up();
    for backup in [&empty, &used, &empty] {
        north.send("ann", HI);
        exchange(&mut north, &mut south);
        south = World::restore(backup);
        exchange(&mut north, &mut south);
        south.assert_halted("this one was wiped or restored");
        south.controller.reset_link("north").unwrap();
        exchange(&mut north, &mut south);
        north.controller.reset_link("south").unwrap();
        south.send("bob", BACK);
        exchange(&mut north, &mut south);
        assert_eq!(north.mail("ann"), ["ho"]);
    }
}

#[test]
fn a_wiped_peer_has_another_key_and_listing_that_halts_the_link() {
    let (mut north, mut south) = pair(obedient("law"));
    north.send("ann", HI);
    exchange(&mut north, &mut south);
    let old = north.greet(&mut south);

    let mut south = World::named("south", "ca");
    let law = south.load([federated(obedient("law"))]);
    south.adopt("bob", law);
    south.list(&mut north);
    assert!(
        north
            .controller
            .greet(south.controller.key(), &south.controller.greeting().unwrap())
            .is_err()
    );
    north.list(&mut south);
    north.assert_halted("another key");
    assert_eq!(north.controller.poll_frame(&old).unwrap_err().error, Code::Unauthorized);

    north.controller.reset_link("south").unwrap();
    north.send("ann", HI);
    exchange(&mut north, &mut south);
    assert_eq!(south.mail("bob"), ["hi"]);
}

#[test]
fn removing_a_peer_returns_only_what_has_not_left() {
    for declared_lost in [false, true] {
        let (mut north, mut south) = pair(obedient("law"));
        exchange(&mut north, &mut south);
        north.send("ann", HI);
        north.controller.hang_up("south", "the cable");
        north.send("ann", "forward(bob@south, [])");
        assert_eq!(north.settle_all("south", Fate::Lost), Err(Code::Conflict));
        north.controller.remove_peer("south").unwrap();
        north.settle();
        assert_eq!(
            (north.mail("ann"), north.peer().unsettled),
            (vec!["[Withdrawn, []]".into()], 1)
        );

        // Listed again, the peer gets the message unless its sender has had it back.
        if declared_lost {
            north.settle_all("south", Fate::Lost).unwrap();
            assert_eq!(north.controller.peers().unwrap(), []);
        }
        north.list(&mut south);
        exchange(&mut north, &mut south);
        let effects = [south.mail("bob").len(), north.mail("ann").len()];
        assert_eq!(effects, if declared_lost { [0, 1] } else { [1, 0] });
    }
}

#[test]
fn a_letter_that_waits_is_shown_to_the_operator_and_has_no_effect_once_the_link_has_halted() {
    let (mut north, mut south) = pair(obedient("law"));
    let law = south.controller.agent("bob").unwrap().law.id;
    south.adopt("cy", law);
    south.fill_mailbox("bob");
    exchange(&mut north, &mut south);
    let (to_south, to_north) = (north.greet(&mut south), south.greet(&mut north));
    north.send("ann", &format!("{HI}, forward(cy@south, [add(x)]), forward(dee@south, [])"));
    south.controller.handle_frame(&to_north, &north.frame(&to_south).unwrap()).unwrap();
    south.settle();
    let fates = |south: &mut World| {
        south.controller.incoming("north").unwrap().fates.into_values().collect::<Vec<_>>()
    };
    let bob = north
        .controller
        .unsettled("south")
        .unwrap()
        .iter()
        .position(|it| it.to == "bob@south")
        .unwrap();
    let before = fates(&mut south);
    assert!(before.len() == 3 && before[bob].is_none(), "{before:?}");
    assert!(before.contains(&Some(Fate::Arrived)) && before.contains(&Some(Fate::Lost)));

    north.controller.remove_peer("south").unwrap();
    north.settle_all("south", Fate::Lost).unwrap();
    north.list(&mut south);
    exchange(&mut north, &mut south);
    assert_eq!(fates(&mut south)[bob], Some(Fate::Lost));
    south.controller.reset_link("north").unwrap();
    south.mail("bob");
    south.settle();
    assert!(south.mail("bob").is_empty());
}

#[test]
fn the_waiting_letters_of_a_removed_peer_have_no_effect_and_go_back() {
    let (mut north, mut south) = pair(obedient("law"));
    south.fill_mailbox("bob");
    north.send("ann", HI);
    exchange(&mut north, &mut south);
    south.controller.remove_peer("north").unwrap();
    south.settle();
    south.list(&mut north);
    south.mail("bob");
    exchange(&mut north, &mut south);
    assert_eq!(
        [south.mail("bob"), north.mail("ann")],
        [vec![], vec!["[Withdrawn, [deliver(hi)]]"]]
    );
}
