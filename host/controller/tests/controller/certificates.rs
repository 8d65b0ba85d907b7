//! Chains of authorities, and certificates that a ruling makes.

use lgi_abi::Power;
use lgi_abi::manifest::Kind;
use lgi_protocol::api::Outcome;
use lgi_protocol::{Certificate, Claims};
use lgi_test_support::{Draft, puppet};

use crate::{World, claims, key, obedient, trusting};

const CHAINING: &str =
    "certified-other: [trust-subject(branch)], certified: [report-added(branch)]";

fn about(subject: &str, issuer: &str, expires: u64) -> Certificate {
    Certificate::issue(&key(issuer), Claims { expires, ..claims(subject) })
}

#[test]
fn an_authority_is_added_at_one_agent_until_its_certificate_expires() {
    let mut world = World::with(trusting(puppet("law", CHAINING), "head"));
    let chain =
        [about("region", "head", 500), about("town", "region", 400), about("cy", "town", 900)];
    let out_of_order = world.adoption("cy", "law", &[chain[1].clone(), chain[0].clone()]);
    assert!(
        world
            .try_adopt(&out_of_order)
            .unwrap_err()
            .message
            .starts_with("certificate 1 is not good")
    );
    world.try_adopt(&world.adoption("cy", "law", &chain)).unwrap().unwrap();
    world.controller.present("cy", &about("cy", "head", 900)).unwrap();
    assert_eq!(world.mail("cy"), ["true", "false"]);
    assert!(world.controller.present("ann", &about("ann", "town", 900)).is_err());
    world.at(399);

    let mut world = world.crash();
    let cy = world.controller.agent("cy").unwrap();
    assert_eq!((cy.authorities.len(), cy.state.len()), (2, 0));
    assert_eq!(world.controller.present("cy", &chain[2]), Ok(Outcome::Accepted));
    world.at(400);
    assert!(
        world.controller.present("cy", &chain[2]).unwrap_err().message.contains("no authority")
    );
}

#[test]
fn an_authority_that_a_subordinate_adds_is_not_its_superior_s() {
    let root =
        puppet("root", "certified-other: [delegate], certified: [report-added(branch), delegate]");
    let root = trusting(root, "head").grants(Power::AddAuthority);
    let mut world = World::new();
    let law = world.load([root, puppet("sub", CHAINING).refines("root")]);
    world.adopt("ann", law);
    for certificate in [about("town", "head", 9), about("ann", "town", 9)] {
        assert_eq!(world.controller.present("ann", &certificate), Ok(Outcome::Accepted));
    }
    assert_eq!(world.mail("ann"), ["false", "true"]);
}

#[test]
fn a_certificate_goes_with_its_own_level_s_next_message_and_names_that_level() {
    let root =
        puppet("root", "sent: [certify(official, null), delegate], after-rewrite: [deliver(last)]");
    let mut world = World::new();
    let law = world.load([root.grants(Power::CreateCertificate), obedient("sub").refines("root")]);
    world.adopt("ann", law);
    world.send("ann", "deliver(plain), certify(own, bob), deliver(second)");
    let ids: Vec<_> =
        world.controller.agent("ann").unwrap().law.chain.iter().map(|l| l.id).collect();
    let mail = world.controller.mail("ann", 0, 9).unwrap();
    let made = |certificate: &Certificate| {
        assert_eq!(
            (certificate.issuer, certificate.check(59_999)),
            (world.controller.key(), Ok(()))
        );
        let Claims { attributes, maker, once_for, .. } = certificate.claims.clone();
        (attributes[0].to_string(), maker.unwrap().law, once_for)
    };
    let made: Vec<Vec<_>> =
        mail.iter().map(|it| it.certificates.iter().map(made).collect()).collect();
    assert_eq!(
        made,
        [
            vec![],
            vec![("own".into(), ids[1], Some("bob".into()))],
            vec![("official".into(), ids[0], None)]
        ]
    );

    let unsent = world.submit("ann", "deliver(early), certify(own, null)", None).unwrap();
    assert!(unsent.to_string().starts_with("fault in sub: it made a certificate, and"), "{unsent}");
}

#[test]
fn a_law_believes_what_its_controller_signed_only_for_a_law_that_it_names() {
    let mut world = World::with(obedient("mint"));
    let mint = world.controller.agent("ann").unwrap().law.id;
    world.send("ann", "certify(funds(5), null), deliver(here)");
    let certificate = world.controller.mail("ann", 0, 1).unwrap().remove(0).certificates.remove(0);

    let controller = world.controller.key().to_string();
    let bank = |name| -> Draft {
        puppet(name, "certified-other: [add(believed)]").setting(
            "bank",
            Kind::Authority,
            Some(&controller),
        )
    };
    let (wary, open) =
        (bank("wary"), bank("open").setting("mint", Kind::Portal, Some(&mint.to_string())));
    for (name, law) in [("wary", wary), ("open", open)] {
        let law = world.load([law]);
        world.adopt(name, law);
    }
    let problem = world.controller.present("wary", &certificate).unwrap_err();
    assert!(problem.message.contains(&format!("the law {mint} made it")), "{problem}");
    assert_eq!(world.controller.present("open", &certificate), Ok(Outcome::Accepted));
}
