//! Two controllers, with their frames carried by hand. `tests/faults` runs more at random.

use lgi_abi::manifest::Kind;
use lgi_controller::{Greeted, HEARTBEAT_MS};
use lgi_protocol::api::{Code, Identity, LinkStatus, Listing, Outcome, Peer, Send};
use lgi_protocol::limits::RECEIVER_WINDOW;
use lgi_protocol::{Certificate, Claims};
use lgi_test_support::{Draft, puppet, term};

use crate::{World, claims, key, obedient, trusting, with_portal};

pub(crate) const HI: &str = "forward(bob@south, [deliver(hi)])";

pub(crate) fn federated(draft: Draft) -> Draft {
    federated_by(draft, "ca")
}

fn federated_by(draft: Draft, authority: &str) -> Draft {
    draft.setting("controllers", Kind::Controllers, Some(&key(authority).public().to_string()))
}

impl World {
    pub(crate) fn named(name: &str, authority: &str) -> Self {
        let mut world = Self::new();
        world.certify(name, authority, u64::MAX).unwrap();
        world
    }

    fn certify(&mut self, name: &str, authority: &str, expires: u64) -> Result<Identity, Code> {
        let attributes = vec![term(&format!("controller({name})"))];
        let claims = Claims { subject: self.controller.key(), attributes, expires, ..claims("") };
        self.controller.certify(&Certificate::issue(&key(authority), claims)).map_err(|p| p.error)
    }

    pub(crate) fn list(&mut self, other: &mut Self) {
        let Identity { name, key, .. } = other.controller.identity().unwrap();
        self.controller.list_peer(&Listing { name: name.unwrap(), key, address: None }).unwrap();
        self.settle();
    }

    pub(crate) fn peer(&mut self) -> Peer {
        self.controller.peers().unwrap().remove(0)
    }

    pub(crate) fn greet(&mut self, other: &mut Self) -> Greeted {
        self.controller
            .greet(other.controller.key(), &other.controller.greeting().unwrap())
            .unwrap()
    }

    pub(crate) fn frame(&mut self, to: &Greeted) -> Option<Vec<u8>> {
        self.settle();
        self.controller.poll_frame(to).unwrap()
    }
}

/// ann at north and bob at south, under one law.
pub(crate) fn pair(law: Draft) -> (World, World) {
    let (mut north, mut south) = (World::named("north", "ca"), World::named("south", "ca"));
    for (world, agent) in [(&mut north, "ann"), (&mut south, "bob")] {
        let law = world.load([federated(law.clone())]);
        world.adopt(agent, law);
    }
    north.list(&mut south);
    south.list(&mut north);
    (north, south)
}

/// Connects them, and carries frames until neither has more to say. Gives all of those.
pub(crate) fn exchange(north: &mut World, south: &mut World) -> Vec<Vec<u8>> {
    let (to_south, to_north) = (north.greet(south), south.greet(north));
    let mut carried = Vec::new();
    loop {
        let frames = (north.frame(&to_south), south.frame(&to_north));
        frames.0.iter().for_each(|frame| south.controller.handle_frame(&to_north, frame).unwrap());
        frames.1.iter().for_each(|frame| north.controller.handle_frame(&to_south, frame).unwrap());
        match frames {
            (None, None) => return carried,
            (one, other) => carried.extend(one.into_iter().chain(other)),
        }
    }
}

#[test]
fn a_message_crosses_with_its_sender_s_address_law_and_labels() {
    let (mut north, mut south) = pair(obedient("law"));
    north.send(
        "ann",
        "label(tag), forward(bob@south, [report-sender, forward(ann@north, [report-sender])])",
    );
    assert_eq!((north.peer().status, north.peer().waiting), (LinkStatus::Down, 1));
    exchange(&mut north, &mut south);
    assert_eq!(south.mail("bob"), ["[ann@north, true, tag]"]);
    assert_eq!(north.mail("ann"), ["[bob@south, true, null]"]);
    assert_eq!(
        (north.in_flight("ann"), south.in_flight("bob"), north.peer().status),
        (0, 0, LinkStatus::Up)
    );
}

#[test]
fn a_law_sees_one_address_for_an_agent_however_it_is_spelled() {
    let mut world = World::named("north", "ca");
    let echo = || puppet("law", "sent: [report-sender]");
    for (name, law, seen) in [("ann", federated(echo()), "cy@north"), ("bob", echo(), "cy")] {
        let law = world.load([law]);
        world.adopt(name, law);
        for to in ["cy", "cy@north"] {
            let send = Send { to: to.into(), message: term("x"), idempotency_key: None };
            assert_eq!(world.controller.send(name, &send), Ok(Outcome::Accepted));
            assert_eq!(world.mail(name), [format!("[{seen}, false, null]")]);
        }
    }
}

#[test]
fn a_law_has_one_spelling_for_an_address() {
    let mut world = World::named("north", "ca");
    for (name, law, wrong) in
        [("ann", federated(obedient("law")), "ann"), ("bob", obedient("law"), "bob@north")]
    {
        let law = world.load([law]);
        world.adopt(name, law);
        world.send(name, &format!("forward({wrong}, [deliver(x)])"));
        assert_eq!(world.mail(name), ["[NoSuchAgent, [deliver(x)]]"]);
    }
}

#[test]
fn every_way_to_have_no_effect_comes_back_across_the_link() {
    let (mut north, mut south) = pair(obedient("law"));
    let other = south.load([federated(obedient("other"))]);
    south.adopt("stranger", other);
    for (to, message, cause) in [
        ("nobody@south", "[]", "NoSuchAgent"),
        ("stranger@south", "[add(x)]", "WrongLaw"),
        ("bob@south", "[add(x), refuse]", "Refused"),
        ("bob@south", "[]", "Ignored"),
        ("bob@south", "[add(x), panic]", "Faulted"),
        ("bob@west", "[add(x)]", "Withdrawn"),
    ] {
        north.send("ann", &format!("forward({to}, {message})"));
        exchange(&mut north, &mut south);
        assert_eq!(north.mail("ann"), [format!("[{cause}, {message}]")]);
    }
    assert!(south.state("bob").is_empty() && south.state("stranger").is_empty());
}

#[test]
fn a_refinement_is_recognised_by_a_controller_that_has_never_seen_it() {
    let root = || federated(puppet("root", "sent: [delegate], arrived: [report-sender]"));
    let (mut north, mut south) = pair(obedient("law"));
    let (private, public) =
        (north.load([root(), obedient("secret").refines("root")]), south.load([root()]));
    north.adopt("cy", private);
    south.adopt("dee", public);
    north.send("cy", "forward(dee@south, x)");
    exchange(&mut north, &mut south);
    let delivery = south.controller.mail("dee", 0, 1).unwrap().remove(0);
    assert_eq!((delivery.law, delivery.message), (private, term("[cy@north, true, null]")));
}

#[test]
fn each_side_requires_its_own_law_s_authority_of_the_other_controller() {
    let (mut north, mut south) = (World::named("north", "ours"), World::named("south", "theirs"));
    let ours = north.load([federated_by(with_portal(obedient("home"), "abroad"), "ours")]);
    let theirs = south.load([federated_by(with_portal(obedient("abroad"), "home"), "theirs")]);
    north.adopt("ann", ours);
    south.adopt("bob", theirs);
    north.list(&mut south);
    south.list(&mut north);
    let try_it = |north: &mut World, south: &mut World| {
        exchange(north, south);
        north.send("ann", "forward-abroad(bob@south, [deliver(secret)])");
        let left = exchange(north, south).concat().windows(6).any(|bytes| bytes == b"secret");
        (left, south.mail("bob").len(), north.mail("ann").concat().starts_with("[Uncertified"))
    };
    assert_eq!(try_it(&mut north, &mut south), (false, 0, true));
    south.certify("south", "ours", u64::MAX).unwrap();
    assert_eq!(try_it(&mut north, &mut south), (true, 0, true));
    north.certify("north", "theirs", 100).unwrap();
    assert_eq!(try_it(&mut north, &mut south), (true, 1, false));
    south.at(100);
    assert!(south.peer().trouble.unwrap().ends_with("expired at 1970-01-01T00:00:00Z"));
    assert_eq!(try_it(&mut north, &mut south), (true, 0, true));
}

#[test]
fn a_law_that_names_no_authority_crosses_no_link_in_either_direction() {
    let (mut north, mut south) = pair(with_portal(obedient("law"), "local"));
    let local = south.load([with_portal(obedient("local"), "law")]);
    south.adopt("cy", local);
    south.send("cy", "forward-abroad(ann@north, [])");
    assert_eq!(south.mail("cy"), ["[Uncertified, []]"]);
    north.send("ann", "forward-abroad(cy@south, [deliver(x)])");
    exchange(&mut north, &mut south);
    assert_eq!(
        [north.mail("ann"), south.mail("cy")],
        [vec!["[Uncertified, [deliver(x)]]"], vec![]]
    );
}

#[test]
fn only_a_certified_controller_takes_agents_and_its_name_is_for_good() {
    let mut world = World::new();
    world.load([federated(obedient("law"))]);
    let adopt = |world: &mut World| {
        world.try_adopt(&world.adoption("ann", "law", &[])).map(drop).map_err(|p| p.error)
    };
    assert_eq!(adopt(&mut world), Err(Code::Conflict));
    world.certify("north", "another", u64::MAX).unwrap();
    assert_eq!(adopt(&mut world), Err(Code::Conflict));
    assert_eq!(world.certify("south", "ca", u64::MAX), Err(Code::Conflict));
    assert_eq!(world.certify("north", "ca", 0), Err(Code::BadCertificate));
    let of_another = Claims { attributes: vec![term("controller(north)")], ..claims("eve") };
    assert!(world.controller.certify(&Certificate::issue(&key("ca"), of_another)).is_err());
    world.certify("north", "ca", u64::MAX).unwrap();
    assert_eq!(adopt(&mut world), Ok(()));
}

#[test]
fn a_single_use_certificate_is_good_at_one_controller() {
    let (mut north, mut south) = pair(trusting(puppet("law", "certified: [add(paid)]"), "bank"));
    let adopt = |world: &mut World, once_for: &str| {
        let claims = Claims { once_for: Some(once_for.into()), ..claims("cy") };
        world
            .try_adopt(&world.adoption("cy", "law", &[Certificate::issue(&key("bank"), claims)]))
            .is_ok()
    };
    assert!(!adopt(&mut south, "cy") && !adopt(&mut south, "cy@north"));
    assert!(adopt(&mut north, "cy@north"));
}

#[test]
fn an_agent_is_created_at_another_controller_and_its_password_does_not_cross() {
    let (mut north, mut south) = pair(obedient("law"));
    north.send("ann", "create(till@south, sesame7, [report-sender]), forward(till@south, [deliver(next)]), create(bob@south, null, [])");
    let frames = exchange(&mut north, &mut south).concat();
    assert!(!frames.windows(7).any(|bytes| bytes == b"sesame7") && !north.stores(b"sesame7"));
    south.controller.take_over("till", "sesame7", &crate::token("cy")).unwrap();
    assert_eq!(south.mail("till"), ["[ann@north, true, null]", "next"]);
    assert_eq!(north.mail("ann"), ["[NameTaken, []]"]);
}

#[test]
fn a_stalled_receiver_holds_up_no_other_and_no_queue_outgrows_its_window() {
    let (mut north, mut south) = pair(obedient("law"));
    let law = south.controller.agent("bob").unwrap().law.id;
    south.adopt("cy", law);
    south.fill_mailbox("bob");
    (0..2).for_each(|_| north.send("ann", &format!("repeat(700, {HI})")));
    north.send("ann", "forward(cy@south, [deliver(through)])");
    exchange(&mut north, &mut south);
    assert_eq!(south.mail("cy"), ["through"]);
    assert_eq!(
        (north.peer().unsettled, north.peer().waiting),
        (RECEIVER_WINDOW, 1400 - RECEIVER_WINDOW)
    );

    south.mail("bob");
    exchange(&mut north, &mut south);
    assert_eq!((south.mail("bob").len(), north.in_flight("ann")), (1400, 0));
}

#[test]
fn silence_is_no_exception_and_a_lost_frame_is_sent_again() {
    let (mut north, mut south) = pair(obedient("law"));
    exchange(&mut north, &mut south);
    let (to_south, to_north) = (north.greet(&mut south), south.greet(&mut north));
    north.send("ann", HI);
    let lost = north.frame(&to_south).unwrap();
    north.at(HEARTBEAT_MS);
    assert_eq!(north.frame(&to_south), Some(lost.clone()));
    north.at(1 << 40);
    assert_eq!((north.in_flight("ann"), north.mail("ann").len()), (1, 0));

    (0..3).for_each(|_| south.controller.handle_frame(&to_north, &lost).unwrap());
    exchange(&mut north, &mut south);
    assert_eq!((south.mail("bob"), north.in_flight("ann")), (vec!["hi".into()], 0));
}

#[test]
fn awkward_and_large_terms_cross_exactly() {
    let (mut north, mut south) = pair(puppet("law", "sent: [obey], arrived: [obey]"));
    let awkward = r#"[9007199254740993, 9223372036854775808, "\u0000 — 東京 🙂"]"#;
    north.send("ann", &format!("forward(bob@south, [deliver({awkward})])"));
    let large = format!(r#""{}""#, "x".repeat(250_000));
    (0..6).for_each(|_| north.send("ann", &format!("forward(bob@south, [deliver({large})])")));
    exchange(&mut north, &mut south);
    let mail = south.mail("bob");
    assert_eq!(mail[0], term(awkward).to_string());
    assert!(mail.len() == 7 && mail[1..].iter().all(|got| *got == term(&large).to_string()));
}

#[test]
fn laws_that_ping_across_a_link_for_ever_starve_nobody() {
    let script = "sent: [obey], arrived: [forward(ann@north, ping), forward(bob@south, ping), incr(pings, 1)]";
    let (mut north, mut south) = pair(puppet("law", script));
    let law = south.controller.agent("bob").unwrap().law.id;
    south.adopt("cy", law);
    exchange(&mut north, &mut south);
    let (to_south, to_north) = (north.greet(&mut south), south.greet(&mut north));
    north.submit("ann", "forward(bob@south, ping)", None).unwrap();
    for round in 0..30 {
        if round == 25 {
            north.submit("ann", "forward(cy@south, ping)", None).unwrap();
        }
        for (here, there, out, back) in [(0, 1, &to_south, &to_north), (1, 0, &to_north, &to_south)]
        {
            let worlds = [&mut north, &mut south];
            (0..20).for_each(|_| _ = worlds[here].controller.step().unwrap());
            if let Some(frame) = worlds[here].controller.poll_frame(out).unwrap() {
                worlds[there].controller.handle_frame(back, &frame).unwrap();
            }
        }
    }
    assert!(north.in_flight("ann") > 100);
    assert_eq!(south.state("cy"), ["pings(1)"]);
}

#[test]
fn a_greeting_from_a_stranger_an_impostor_or_a_later_version_is_refused() {
    let (mut north, mut south) = pair(obedient("law"));
    let (key, mut greeting) = (south.controller.key(), south.controller.greeting().unwrap());
    let mut refusal =
        |key, greeting: &[u8]| north.controller.greet(key, greeting).unwrap_err().message;
    assert!(
        refusal(crate::key("eve").public(), &greeting).starts_with("no listed peer has the key")
    );
    let west = World::named("west", "ca").controller.greeting().unwrap();
    assert_eq!(refusal(key, &west), "the peer listed as south calls itself west");
    greeting[0] = 2;
    assert_eq!(
        refusal(key, &greeting),
        "south speaks link protocol 2, and this lgi speaks 1; upgrade this controller"
    );

    // Another controller's certificate is of no use to a peer that has none of its own.
    let mut impostor = World::named("south", "not the ca");
    north.list(&mut impostor);
    impostor.list(&mut north);
    let to_north = impostor.greet(&mut north);
    let to_south = north
        .controller
        .greet(impostor.controller.key(), &south.controller.greeting().unwrap())
        .unwrap();
    north.controller.handle_frame(&to_south, &impostor.frame(&to_north).unwrap()).unwrap();
    north.send("ann", HI);
    assert_eq!(north.mail("ann"), ["[Uncertified, [deliver(hi)]]"]);
}

#[test]
fn no_change_to_a_frame_panics_the_receiver_or_passes_off_a_forged_signature() {
    let (mut north, mut south) = pair(puppet("law", "sent: [obey], arrived: [deliver(got)]"));
    exchange(&mut north, &mut south);
    north.send("ann", "label(tag), forward(bob@south, {a: [1, 2.5, x]})");
    let to_south = north.greet(&mut south);
    let frame = north.frame(&to_south).unwrap();
    let law = north.load([federated(puppet("law", "sent: [obey], arrived: [deliver(got)]"))]);
    let signature = lgi_protocol::LawSignature::new(&key("signer"), "law", law).signature.0;
    let signed = frame.windows(64).position(|bytes| bytes == signature).unwrap();

    let to_north = south.greet(&mut north);
    south.settle();
    let mut arrivals = |frame: &[u8]| {
        let _refused_or_not = south.controller.handle_frame(&to_north, frame);
        while south.controller.step().unwrap() {}
        let arrivals = south.controller.mail("bob", 0, 9).unwrap().len();
        // This takes the controller back to before the frame.
        *south.mishap.lock().unwrap() = Some(crate::Mishap::CommitIsLost);
        south.controller.set_credentials([lgi_protocol::Digest([0; 32]); 2]);
        south.controller.commit().unwrap_err();
        arrivals
    };
    assert_eq!(arrivals(&frame), 1);
    for at in 0..frame.len() {
        assert_eq!(arrivals(&frame[..at]), 0);
        for flip in [1, 0x80, 0xff] {
            let mut changed = frame.clone();
            changed[at] ^= flip;
            assert!(arrivals(&changed) <= usize::from(!(signed..signed + 64).contains(&at)));
        }
    }
}
