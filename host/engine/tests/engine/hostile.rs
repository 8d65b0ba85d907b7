//! What a subordinate can never do. `reset` has the modules that try to remember, and the
//! controller's tests have those that try to forge a sender.

use lgi_abi::manifest::{Kind, Shape};
use lgi_abi::{Event, Op, Power, Term};
use lgi_engine::FailureKind::{Blocked, Fault, Refused};
use lgi_test_support::{Draft, data, encode, handmade, puppet, returning};

use crate::{Agent, admit, assert_fails};

const KEY: &str = "1111111111111111111111111111111111111111111111111111111111111111";
const OTHER_KEY: &str = "2222222222222222222222222222222222222222222222222222222222222222";

fn open(name: &str) -> Draft {
    puppet(name, "sent: [delegate], due: [delegate]")
}

fn obedient() -> Draft {
    puppet("hostile", "sent: [obey]")
}

#[test]
fn it_cannot_change_a_protected_term_at_any_depth() {
    let root = open("root").protects("budget(_)").protects("role(admin)").grants(Power::GetState);
    let root = root.initial("budget(10)").initial("role(admin)").initial("role(guest)");
    let middle = open("middle").grants(Power::GetState);
    for (chain, level) in [(vec![root.clone(), obedient()], 1), (vec![root, middle, obedient()], 2)]
    {
        let mut agent = Agent::under(chain);
        for attempt in [
            "add(budget(5))",
            "add(budget(any, thing))",
            "remove(budget(10))",
            r#"remove("_")"#,
            r#"remove(role("_"))"#,
            "replace(budget(10), x)",
            "replace(role(guest), role(admin))",
            "incr(budget, 1)",
            "decr(budget, 1)",
            "power(get-state)",
        ] {
            assert_fails(
                &agent.send(&format!("[add(harmless), {attempt}]")),
                Blocked,
                level,
                "root protects",
            );
            assert_eq!(agent.terms(), ["budget(10)", "role(admin)", "role(guest)"]);
        }
        assert_eq!(agent.send("[remove(role(guest))]"), format!("{level} remove(role(guest))"));
    }
}

#[test]
fn it_cannot_change_a_protected_term_from_its_own_rewrite_or_by_assuming() {
    let root = || open("root").protects("budget(_)").initial("budget(10)");
    let middle = puppet("middle", "sent: [delegate], after-rewrite: [incr(budget, 1)]");
    assert_fails(
        &Agent::under([root(), middle, obedient()]).send("[]"),
        Blocked,
        1,
        "root protects",
    );

    let add = encode(&[Op::Add(lgi_test_support::term("budget(99)").as_term())]);
    let assume = format!("(call $assume (i32.const 512) (i32.const {}))", add.len());
    let dreamer = handmade("dreamer", &data(512, &add), &assume);
    let mut agent = Agent::under([root(), dreamer]);
    assert_eq!(agent.send("m"), "");
    assert_eq!(agent.terms(), ["budget(10)"]);
}

#[test]
fn it_cannot_start_with_a_protected_term() {
    let chain = admit([
        open("root").protects("budget(_)"),
        open("middle"),
        obedient().initial("budget(9)"),
    ]);
    let error = chain.err().unwrap().to_string();
    assert_eq!(
        error,
        "hostile may not start: it tried add(budget(9)), but root protects budget(_)"
    );
}

#[test]
fn it_cannot_reach_a_superior_s_terms_through_private_ones() {
    let root = puppet(
        "root",
        r#"sent: [delegate], after-rewrite: [report(budget("_")), report(secret("_"))]"#,
    );
    let root =
        root.protects("budget(_)").initial("budget(10)").private("secret").initial("secret(1)");
    let mut agent = Agent::under([root, obedient().private("budget")]);
    assert_eq!(
        agent.send(r#"[incr(budget, 99), report(secret("_")), remove(secret("_"))]"#),
        "1 incr(budget(_), 99); 1 deliver([]); 1 remove(secret(_)); \
         0 deliver([budget(10)]); 0 deliver([secret(1)])"
    );
}

#[test]
fn it_cannot_keep_part_of_a_ruling() {
    let root =
        puppet("root", "sent: [decr(cash, 5), forward(bob, pay), delegate]").initial("cash(5)");
    let mut agent = Agent::under([root, obedient()]);
    assert_fails(&agent.send("[refuse]"), Refused, 1, "told to");
    assert_fails(&agent.send("[panic]"), Fault, 1, "told to panic");
    assert_eq!(agent.terms(), ["cash(5)"]);
    assert_eq!(agent.send("[]"), "0 decr(cash(_), 5); 0 forward(bob, pay)");
}

/// Each of these fails the event under a plain delegation.
fn saboteurs() -> Vec<Draft> {
    let scripts = [
        "refuse",
        "panic",
        "spin",
        "leak(40000000)",
        "add(refund(9))",
        "power(quit)",
        "repeat(2000, add(x))",
        "repeat(9, add(pad(200000)))",
        // Each is within its own limits, and leaves the superior's `rewrite` to refuse or to fault.
        "deliver(bait)",
    ];
    let scripted = scripts.map(|step| puppet("hostile", &format!("sent: [{step}], due: [{step}]")));
    let handmade = [
        returning("hostile", &[0xff, 0xff]),
        handmade("hostile", "(func $deep (call $deep))", "(call $deep)"),
        handmade("hostile", "", "(drop (memory.grow (i32.const 70000)))"),
        handmade("hostile", "", "(local.set $length (i32.const -1))"),
    ];
    scripted.into_iter().chain(handmade).collect()
}

#[test]
fn it_cannot_cancel_a_firm_ruling() {
    for rewrite in ["refuse", "panic", "spin"] {
        let root = |how| {
            let script = format!(
                "sent: [incr(refund, 1), {how}], due: [incr(refund, 1), delegate], rewrite: [{rewrite}]"
            );
            puppet("root", &script).protects("refund(_)")
        };
        for saboteur in saboteurs() {
            let mut agent = Agent::under([root("delegate"), saboteur.clone()]);
            assert!(agent.send("m").contains(" at "), "{:?}", saboteur.manifest);
            assert_eq!(agent.due(), "0 incr(refund(_), 1)");
            assert_eq!(Agent::under([root("insist"), saboteur]).send("m"), "0 incr(refund(_), 1)");
        }
    }
}

#[test]
fn it_cannot_cancel_a_firm_ruling_by_provoking_a_law_further_up() {
    let root =
        puppet("root", "sent: [delegate], rewrite: [keep, require(calm, 1)]").initial("calm(1)");
    let middle = puppet("middle", "sent: [incr(refund, 1), insist]");
    let mut agent = Agent::under([root, middle, obedient()]);
    let judgement = agent.judge(crate::occasion(Event::Sent {
        to: "bob",
        message: lgi_test_support::term("[decr(calm, 1)]").as_term(),
    }));
    assert_eq!(crate::show(&judgement), "1 incr(refund(_), 1)");
    assert_eq!(judgement.overruled[0].reason, "too little");
}

#[test]
fn it_cannot_use_up_a_superior_s_fuel_or_room() {
    let root = puppet("root", "sent: [delegate], after-rewrite: [add(pad(100000))]");
    let mut agent = Agent::under([root, obedient()]);
    let full = (0..100)
        .map(|_| agent.send("[repeat(4, add(pad(250000)))]"))
        .find(|r| r.starts_with("Fault"));
    assert_fails(&full.unwrap(), Fault, 1, "limit of 16777216 bytes");
    assert!(agent.send("[]").starts_with("0 add(xxx"));

    // One burn is most of an allowance, and the root then needs more than it leaves.
    let burn = "(loop (br_if 0 (i32.lt_u (local.tee $length (i32.add (local.get $length) (i32.const 1))) (i32.const 2000000))))";
    let greedy = |times| {
        handmade("greedy", "", &format!("{burn} (local.set $length (i32.const 0))").repeat(times))
    };
    let under = |times| {
        Agent::under([
            puppet("root", "sent: [delegate], after-rewrite: [repeat(4000, require(x, 0))]"),
            greedy(times),
        ])
        .send("m")
    };
    assert_eq!(under(1), "");
    assert_fails(&under(2), Fault, 1, "ran out of fuel");
}

#[test]
fn it_cannot_use_a_power_that_any_superior_withholds() {
    use Power::*;
    for power in
        [Quit, Create, Release, SetPassword, AddAuthority, CreateCertificate, SaveState, GetState]
    {
        let attempt = |root: Draft, middle: Draft| {
            Agent::under([root, middle, obedient()]).send(&format!("[power({power})]"))
        };
        let withheld = |by| format!("it tried {power}, which {by} does not grant");
        assert_fails(
            &attempt(open("root"), open("middle").grants(power)),
            Blocked,
            2,
            &withheld("root"),
        );
        assert_fails(
            &attempt(open("root").grants(power), open("middle")),
            Blocked,
            2,
            &withheld("middle"),
        );
        // With both grants it reaches the root's `rewrite`.
        let root = puppet("root", "sent: [delegate], rewrite: [deliver(seen)]").grants(power);
        assert_eq!(attempt(root, open("middle").grants(power)), "0 deliver(seen)");
        // There it stands, or else is a fault that says what it lacks.
        let kept = attempt(open("root").grants(power), open("middle").grants(power));
        match power {
            GetState => assert_fails(&kept, Fault, 2, "that is only for `adopted`"),
            SaveState | CreateCertificate => {
                assert_fails(&kept, Fault, 2, "the actor proved no key")
            }
            _ => assert!(kept.starts_with(&format!("2 {power}")), "{kept}"),
        }
    }
}

#[test]
fn it_cannot_get_an_operation_past_rewrite() {
    let root = puppet("root", "sent: [delegate], rewrite: [incr(seen, 1)]");
    let middle = puppet("middle", "sent: [obey], after-rewrite: [add(late)]").private("mine");
    let mut agent = Agent::under([root, middle, puppet("bottom", "sent: [add(deep)]")]);
    let ruling = agent
        .send("[add(mine), forward(x, y), deliver(y), label(y), impose(y, 1), repeal(y), insist]");
    assert_eq!(ruling, ["0 incr(seen(_), 1)"; 8].join("; "));
    assert_eq!(agent.terms(), ["seen(8)"]);
}

#[test]
fn it_cannot_use_an_operation_newer_than_a_superior_knows() {
    let next_operation = encode(&[Op::Keep(0)])[0] + 1;
    let mut agent = Agent::under([open("root"), returning("hostile", &[next_operation, 0])]);
    assert_fails(&agent.send("m"), Fault, 1, "no operation of this ABI");
}

#[test]
fn it_cannot_repeal_or_forge_a_superior_s_obligation() {
    let root =
        puppet("root", "adopted: [impose(fine, 9)], sent: [delegate], due: [deliver(sanction)]");
    let mut agent = Agent::under([root, puppet("hostile", "sent: [obey], due: [deliver(mine)]")]);
    agent.on(Event::Adopted { args: Term::NULL, certificates: Vec::new() });
    agent.send(r#"[repeal(fine), repeal("_"), remove("_"), impose(fine, 0)]"#);
    let owed: Vec<_> =
        agent.state.entries().map(|(entry, _)| (entry.level(), entry.due())).collect();
    assert_eq!(owed, [(0, Some(1009)), (1, Some(1000))]);

    let obligation = lgi_test_support::term("fine");
    assert_eq!(
        agent.on(Event::ObligationDue { level: 1, obligation: obligation.as_term() }),
        "1 deliver(mine)"
    );
}

#[test]
fn it_cannot_shadow_a_superior_s_settings() {
    for (kind, value) in [
        (Kind::Authority, KEY.to_owned()),
        (Kind::Alias, format!("boss:{KEY}")),
        (Kind::Portal, KEY.to_owned()),
    ] {
        let declare = |draft: Draft| draft.setting("admin", kind.clone(), Some(&value));
        let error =
            admit([declare(open("root")), open("middle"), declare(obedient())]).err().unwrap();
        assert_eq!(
            error.to_string(),
            "hostile declares the setting `admin`, which is its superior root's"
        );
    }

    // Under its superior's name it may declare one, but nobody else sees it.
    let boss = |draft: Draft, alias: String| draft.setting("boss", Kind::Alias, Some(&alias));
    let limit = |draft: Draft, n| draft.setting("limit", Kind::Value(Shape::Any), Some(n));
    let root = puppet("root", "sent: [delegate], after-rewrite: [report-setting(limit)]");
    let mut agent = Agent::under([
        limit(boss(root, format!("real:{KEY}")), "1"),
        limit(boss(open("root"), format!("fake:{OTHER_KEY}")), "99"),
        obedient(),
    ]);
    assert_eq!(agent.send("[forward-to-alias(boss, hi)]"), "2 forward(real, hi); 0 deliver(1)");
}

#[test]
fn it_cannot_bury_a_protected_term_under_others() {
    let root = open("root").protects("debt(1, _, open)");
    let mut agent = Agent::under([root, obedient()]);
    assert_fails(&agent.send("[add(debt(1, x, junk))]"), Blocked, 1, "up to its first `_`");
    assert_eq!(agent.send("[add(debt(2, x, open))]"), "1 add(debt(2, x, open))");
}
