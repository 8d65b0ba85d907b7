//! A ruling that makes or loses a conserved quantity does not stand.

use lgi_abi::manifest::Shape;
use lgi_abi::{Event, Op};
use lgi_engine::{Brought, HostFacts, Module, Occasion, unguarded};
use lgi_test_support::{Draft, puppet, term};

use crate::{Agent, admit, occasion, show, stack};

const MONEY: &str = r#"{"name": "money", "held": ["cash(N)", "-owes(_, N)", "coin = 1"],
    "obligations": ["escrow(N)"], "carried": ["pay(N)", "order(item: _, price: N)"]}"#;

fn bank(script: &str) -> Draft {
    puppet("bank", script).conserves(MONEY).initial("cash(10)")
}

fn alone(steps: &str) -> (String, Vec<String>) {
    let mut agent = Agent::under([bank("sent: [obey]")]);
    (agent.send(&format!("[{steps}]")), agent.terms())
}

#[test]
fn a_ruling_that_balances_stands() {
    for steps in [
        "decr(cash, 3), forward(bob, pay(1)), forward(bob, order(item: x, price: 2))",
        "mint(money, 5), incr(cash, 5)",
        "decr(cash, 10), burn(money, 10)",
        "decr(cash, 2), add(coin), add(coin)",
        "incr(cash, 4), add(owes(bob, 4))",
        "decr(cash, 4), impose(escrow(4), 9)",
        "decr(cash, 11), incr(cash, 11)",
        "add(cash(none)), forward(bob, pay(x))",
    ] {
        assert!(alone(steps).0.starts_with("0 "), "{steps}: {:?}", alone(steps));
    }
}

#[test]
fn one_that_does_not_changes_nothing_and_names_the_quantity_and_both_sides() {
    let both_sides = "Fault at 0: it would make 2 money: held -3 and forwarded 5 is 2, but brought 0 \
                      and minted 1 less burnt 1 is 0";
    for (steps, error) in [
        ("decr(cash, 3), forward(bob, pay(5)), mint(money, 1), burn(money, 1)", both_sides),
        ("remove(cash(\"_\"))", "it would lose 10 money"),
        ("add(cash(10))", "it would make 10 money"),
        ("add(coin)", "it would make 1 money"),
        ("add(owes(bob, 4))", "it would lose 4 money"),
        ("impose(escrow(4), 9)", "it would make 4 money"),
        ("mint(money, 1)", "it would lose 1 money"),
        ("decr(cash, 11), forward(bob, pay(11))", "cash(-1) would have less than no money"),
        ("incr(cash, 1), forward(bob, pay(-1))", "pay(-1) would have less than no money"),
        ("mint(gold, 1)", "it tried mint(gold, 1), and conserves no such quantity"),
    ] {
        let (ruling, terms) = alone(steps);
        assert!(ruling.starts_with("Fault at 0") && ruling.contains(error), "{steps}: {ruling}");
        assert_eq!(terms, ["cash(10)"]);
    }
}

#[test]
fn a_message_that_carries_must_stay_under_the_declaring_law() {
    let mut agent = Agent::under([puppet("root", "sent: [delegate]"), bank("sent: [obey]")]);
    let ruling = agent.send("[decr(cash, 1), forward(bob, pay(1))]");
    assert!(ruling.ends_with("but does not require its receiver to be under bank"), "{ruling}");
    assert!(agent.send("[decr(cash, 1), forward-to-own-law(bob, pay(1))]").starts_with("1 decr"));
}

#[test]
fn a_subordinate_can_move_what_is_not_protected_and_can_make_none() {
    let mut agent = Agent::under([bank("sent: [delegate]"), puppet("sub", "sent: [obey]")]);
    for (steps, error) in [
        ("incr(cash, 1)", "it would make 1 money"),
        ("forward(bob, pay(1))", "it would make 1 money"),
        ("decr(cash, 11), forward(bob, pay(11))", "less than no money"),
        ("mint(money, 1), incr(cash, 1)", "it tried mint(money, 1), which only bank may"),
    ] {
        let ruling = agent.send(&format!("[{steps}]"));
        assert!(ruling.starts_with("Blocked at 1") && ruling.contains(error), "{steps}: {ruling}");
    }
    assert!(agent.send("[decr(cash, 1), forward(bob, pay(1))]").starts_with("1 decr"));
}

#[test]
fn a_subordinates_mint_is_of_its_own_quantity_even_under_the_same_name() {
    let sub = puppet("sub", "sent: [mint(money, 1), incr(cash, 1)]").conserves(MONEY);
    let ruling = Agent::under([bank("sent: [delegate]"), sub]).send("go");
    assert!(ruling.starts_with("Blocked at 1: it would make 1 money"), "{ruling}");
}

#[test]
fn a_firm_ruling_stands_without_a_proposal_that_does_not_balance() {
    let root = bank("sent: [decr(cash, 1), forward(bob, pay(1)), insist]");
    let mut agent = Agent::under([root, puppet("sub", "sent: [incr(cash, 1)]")]);
    assert_eq!(agent.send("go"), "0 decr(cash(_), 1); 0 forward(bob, pay(1))");
}

#[test]
fn a_subordinate_cannot_fail_its_superior_by_conserving_the_superiors_terms() {
    let root = puppet("root", "sent: [decr(cash, 11), forward(bob, pay(3)), insist]");
    let mut agent = Agent::under([root, bank("")]);
    let judgement = agent.judge(occasion(Event::Sent { to: "bob", message: term("go").as_term() }));
    assert_eq!((judgement.overruled.len(), judgement.tallies[0].lost), (0, 11));
    let ruling = judgement.ruling.unwrap();
    assert!(ruling.operations().all(|(level, op)| agent.chain.stamps(level, &op).is_empty()));
}

#[test]
fn a_rewrite_is_shown_no_mint_and_one_falls_with_its_proposal() {
    for (rewrite, ruling) in [
        ("keep, deliver(seen)", "1 incr(cash(_), 5); 0 deliver(seen); 1 mint(money, 5)"),
        ("deliver(dropped)", "0 deliver(dropped)"),
    ] {
        let root = puppet("root", &format!("sent: [delegate], rewrite: [{rewrite}]"));
        assert_eq!(
            Agent::under([root, bank("sent: [mint(money, 5), incr(cash, 5)]")]).send("go"),
            ruling
        );
    }
}

#[test]
fn an_exception_brings_what_the_host_says_and_may_be_burnt() {
    let message = term("pay(1000)");
    let brought = vec![Brought { level: 1, quantity: "money".into(), amount: Some(5) }];
    let facts = &HostFacts { brought, ..HostFacts::default() };
    for (steps, ruling, is_unspent) in [
        ("incr(cash, 5)", "1 incr(cash(_), 5)", false),
        ("burn(money, 5)", "1 burn(money, 5)", false),
        ("incr(cash, 1000)", "", true),
    ] {
        let root = puppet("root", "exception: [delegate]");
        let mut agent = Agent::under([root, bank(&format!("exception: [{steps}]"))]);
        let failed = Op::Send { to: "bob", message: message.as_term() };
        let event =
            Event::Exception { level: 1, failed, cause: lgi_abi::Cause::Refused, reason: "" };
        let judgement = agent.judge(Occasion { facts, ..occasion(event) });
        assert_eq!(judgement.is_unspent, is_unspent);
        assert_eq!(show(&judgement), ruling);
        assert_eq!(judgement.overruled.iter().any(|it| it.reason.contains("995")), is_unspent);
    }
}

#[test]
fn a_subordinates_initial_terms_hold_none() {
    let refusal = admit([bank(""), puppet("sub", "").initial("cash(5)")]).err().unwrap();
    assert_eq!(refusal.to_string(), "sub may not start: it has cash(5), and only bank mints money");
    admit([bank(""), puppet("sub", "").initial("cash(5)").private("cash")]).unwrap();
}

#[test]
fn initial_terms_under_a_law_that_protects_nothing_get_a_warning() {
    let warnings = |root, sub| unguarded(&stack([root, sub]), 0);
    let (root, sub) = (puppet("root", ""), puppet("sub", "").initial("role(admin)"));
    assert!(
        warnings(root.clone(), sub.clone())[0].contains("role(admin), and root protects nothing")
    );
    assert!(warnings(root.clone(), sub.clone().private("role")).is_empty());
    assert!(warnings(root.protects("cash(_)"), sub).is_empty());
}

#[test]
fn a_declaration_that_cannot_hold_is_refused() {
    let kinds = |kinds: &[(&str, Shape)]| {
        Shape::OneOf(
            kinds.iter().map(|(name, shape)| ((*name).into(), Some(shape.clone()))).collect(),
        )
    };
    let mut draft = puppet("law", "");
    draft.manifest.state =
        Some(kinds(&[("cash", Shape::Integer(0, 9)), ("debt", Shape::Integer(-9, 9))]));
    draft.manifest.messages = kinds(&[("note", Shape::Text), ("rate", Shape::Number)]);
    let manifest = serde_json::to_string(&draft.manifest).unwrap();
    let many = format!(r#""held": ["cash(N)"], "carried": {:?}"#, ["a(N)"; 16]);
    for (declaration, error) in [
        (r#""held": ["cash(_)"]"#, "has no place for the amount"),
        (r#""held": ["cash(N, N)"]"#, "has more than one `N`"),
        (r#""held": ["cash(N) = 1"]"#, "has both"),
        (r#""held": ["cash(_) = 2"]"#, "may be followed only by `= 1`"),
        (r#""held": ["cash(N"]"#, "expected `,` or `)`"),
        (r#""held": ["cash(N)", "cash(5) = 1"]"#, "`cash(N)` and `cash(5) = 1` overlap"),
        (r#""held": ["csah(N)"]"#, "`csah(N)` matches no term of the state"),
        (r#""held": ["cash(N, _)"]"#, "matches no term of the state; the law has `cash("),
        (r#""held": ["debt(N)"]"#, "is -9..=9, and an amount is unsigned"),
        (r#""held": ["cash(N)"], "carried": ["note(N)"]"#, "no message has a number at `N`"),
        (r#""held": ["cash(N)"], "carried": ["rate(N)"]"#, "is number, and an amount is unsigned"),
        (r#""held": ["cash(N)"], "carried": ["-rate(N)"]"#, "cannot be subtracted"),
        (r#""held": ["cash(N)"], "factor": 0"#, "its factor is 0"),
        (r#""carried": []"#, "nothing holds it"),
        (&many, "more than 16 patterns"),
    ] {
        let json = format!(
            r#"{{"conserves": [{{"name": "money", {declaration}}}], {}"#,
            manifest.strip_prefix('{').unwrap()
        );
        let refusal = Module::parse(draft.file_with(&[json.as_bytes()])).unwrap_err().to_string();
        assert!(refusal.contains(error), "{declaration}: {refusal}");
    }
}
