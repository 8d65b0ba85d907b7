//! Adoption, certificates, and the laws on offer.

use lgi_protocol::api::{Adoption, Code, Outcome};
use lgi_protocol::{Certificate, Claims};
use lgi_test_support::{puppet, term};

use crate::{World, claims, key, obedient, token, trusting};

/// A world with a law that counts certificates from `bank`, unless the agent is `closed`.
fn bank() -> World {
    let script = "certified: [require(open, 1), incr(certified, 1)], sent: [obey]";
    let mut world = World::new();
    world.load([trusting(puppet("law", script).initial("open(1)"), "bank")]);
    world
}

fn single_use(agent: &str) -> Certificate {
    Certificate::issue(&key("bank"), Claims { once_for: Some(agent.into()), ..claims(agent) })
}

#[test]
fn a_law_that_faults_or_refuses_on_adoption_leaves_no_agent() {
    for (name, script) in [
        ("faults", "adopted: [add(x), panic]"),
        ("refuses", "adopted: [add(x)], certified: [refuse]"),
    ] {
        let mut world = World::new();
        world.load([trusting(puppet(name, script), "bank")]);
        let outcome = world.try_adopt(&world.adoption("ann", name, &[single_use("ann")])).unwrap();
        assert_eq!(outcome.unwrap_err().objection().unwrap().law, name);
        assert_eq!(world.controller.agent("ann").unwrap_err().error, Code::NotFound);

        // The name is free, nothing of the first try is left, and the certificate is not spent.
        world.load([trusting(puppet("fine", "certified: [add(y)]"), "bank")]);
        assert!(
            world.try_adopt(&world.adoption("ann", "fine", &[single_use("ann")])).unwrap().is_ok()
        );
        world.settle();
        assert_eq!(world.crash().state("ann"), ["y"]);
    }
}

#[test]
fn a_key_must_be_proved_for_this_very_adoption() {
    let mut world = bank();
    let honest = world.adoption("ann", "law", &[]);
    let mut elsewhere = honest.clone();
    elsewhere.prove(&key("ann"), key("another controller").public());
    for stolen in [
        Adoption { key: Some(key("chief").public()), ..honest.clone() },
        Adoption { name: "eve".into(), ..honest.clone() },
        Adoption { token: Some(token("eve")), ..honest.clone() },
        elsewhere,
    ] {
        assert_eq!(world.try_adopt(&stolen).unwrap_err().error, Code::BadCertificate);
    }
    let unproven = Adoption { proof: None, ..honest.clone() };
    assert_eq!(world.try_adopt(&unproven).unwrap_err().error, Code::BadRequest);
    assert!(world.try_adopt(&honest).unwrap().is_ok());
}

#[test]
fn a_repeated_adoption_is_harmless_and_a_rival_is_refused() {
    let mut world = bank();
    let adoption = world.adoption("ann", "law", &[single_use("ann")]);
    let first = world.try_adopt(&adoption);
    assert_eq!(world.try_adopt(&adoption), first);
    assert_eq!(world.state("ann"), ["open(1)", "certified(1)"]);

    let rival = Adoption { token: Some(token("eve")), key: None, proof: None, ..adoption };
    assert_eq!(world.try_adopt(&rival).unwrap_err().error, Code::Conflict);
    assert!(world.controller.attend("ann", &token("eve")).is_err());
    assert!(world.controller.attend("ann", &token("ann")).is_ok());
}

#[test]
fn a_certificate_that_is_not_good_causes_no_event() {
    let mut world = bank();
    world.try_adopt(&world.adoption("ann", "law", &[])).unwrap().unwrap();
    let good = Certificate::issue(&key("bank"), claims("ann"));
    let mut raised = good.clone();
    raised.claims.attributes = vec![term("funds(500)")];
    let for_bob = Claims { once_for: Some("bob".into()), ..claims("ann") };
    for (certificate, saying) in [
        (raised, "signature does not match"),
        (Certificate::issue(&key("forger"), claims("ann")), "no authority of this law"),
        (Certificate::issue(&key("bank"), for_bob), r#"only for "bob", and this is "ann""#),
    ] {
        let problem = world.controller.present("ann", &certificate).unwrap_err();
        assert!(problem.message.contains(saying), "{problem}");
    }
    // One about somebody else is another event, for which this law has no rule.
    let stolen = world.controller.present("ann", &Certificate::issue(&key("bank"), claims("bob")));
    assert!(matches!(stolen, Ok(Outcome::Refused(why)) if why.reason.contains("did not prove")));
    world.at(999);
    assert_eq!(world.controller.present("ann", &good), Ok(Outcome::Accepted));
    world.at(1000);
    let expired = world.controller.present("ann", &good).unwrap_err();
    assert!(expired.message.ends_with("it expired at 1970-01-01T00:00:01Z"), "{expired}");
    assert_eq!(world.state("ann"), ["open(1)", "certified(1)"]);
}

#[test]
fn a_single_use_certificate_is_spent_when_it_is_accepted_and_only_then() {
    let mut world = bank();
    let certificate = single_use("ann");
    let twice = world.adoption("ann", "law", &[certificate.clone(), certificate.clone()]);
    assert!(world.try_adopt(&twice).unwrap_err().message.starts_with("certificate 2 is not good"));
    world.try_adopt(&world.adoption("ann", "law", &[])).unwrap().unwrap();

    world.send("ann", "decr(open, 1)");
    assert!(matches!(world.controller.present("ann", &certificate), Ok(Outcome::Refused(_))));
    world.send("ann", "incr(open, 1)");
    assert_eq!(world.controller.present("ann", &certificate), Ok(Outcome::Accepted));
    world.settle();
    let again = world.crash().controller.present("ann", &certificate).unwrap_err();
    assert!(again.message.ends_with("has been used"), "{again}");
}

#[test]
fn a_subordinate_s_authority_is_not_its_superior_s() {
    let mut world = World::new();
    let root = trusting(puppet("root", "certified: [report-issuer(admin), delegate]"), "admin");
    let sub =
        trusting(puppet("sub", "certified: [report-issuer(admin), report-issuer(own)]"), "own");
    let law = world.load([root, sub.refines("root")]);
    world.adopt("ann", law);
    for (issuer, seen) in
        [("admin", ["true", "true", "false"]), ("own", ["false", "false", "true"])]
    {
        world.controller.present("ann", &Certificate::issue(&key(issuer), claims("ann"))).unwrap();
        assert_eq!(world.mail("ann"), seen);
    }
}

#[test]
fn a_retired_law_keeps_its_agents_and_takes_no_more() {
    let mut world = World::with(obedient("law"));
    let old = world.controller.retire("law").unwrap();
    assert_eq!(
        world.try_adopt(&world.adoption("cy", "law", &[])).unwrap_err().message,
        "law is retired"
    );
    world.send("ann", "forward(bob, [deliver(hi)])");
    assert_eq!(world.mail("bob"), ["hi"]);

    let new = world.load([obedient("law").initial("v(2)")]);
    assert_eq!(world.try_adopt(&world.adoption("cy", "law", &[])), Ok(Ok(new)));
    world.load([obedient("law")]);
    let ambiguous = world.try_adopt(&world.adoption("dee", "law", &[])).unwrap_err();
    assert!(
        ambiguous.message.contains(&old.id.to_string())
            && ambiguous.message.contains(&new.to_string())
    );
    let start: String = old.id.to_string().chars().take(8).collect();
    assert_eq!(world.try_adopt(&world.adoption("dee", &start, &[])), Ok(Ok(old.id)));
}
