//! The derive, the manifest, and the rules that the SDK picks.

#![allow(clippy::unwrap_used, reason = "these are tests")]

use lgi_abi::TermBuf;
use lgi_sdk::prelude::*;
use lgi_sdk::testing::Agent;
use lgi_sdk::{Decode, Encode};

const GREETING: Setting<Text> = Setting::new("greeting").or(r#""say \"hi\"""#);
const BOSS: Alias = Alias::new("boss");
const SPENT: Counter = Counter::new("spent");
const LOANS: Table<Text, Address> = Table::new("loan");

#[derive(Term, Debug, PartialEq)]
enum Msg {
    Greet,
    Spend(u64),
    Borrow {
        book_id: Text,
        days: Option<u32>,
    },
    GiveBack(Text),
    #[term(name = "spend")]
    SpendOn(Text, u64),
    Tree(Vec<Msg>),
}

#[derive(Term)]
enum Obligation {
    Return(Text),
}

struct Library;

#[law(name = "library", settings = [GREETING, BOSS], initial = ["spent(1)"], private = ["loan(_)"], protects = ["spent", "role(admin)"])]
impl Law for Library {
    fn sent(cx: &mut Context, message: Msg) -> Outcome {
        match message {
            Msg::Greet => cx.forward_to(BOSS, cx.get(GREETING)),
            Msg::Spend(amount) => {
                let total = cx.incr(SPENT, amount).incr(SPENT, amount).get(SPENT);
                ensure!(total <= 10, "{total} is too much");
                cx.done()
            }
            Msg::SpendOn(what, amount) => cx.incr(SPENT.of(what), amount).done(),
            Msg::Borrow { book_id, days } => {
                let (lender, days) = (cx.peer(), Duration::from_hours(24) * days.unwrap_or(1));
                cx.set(LOANS.at(book_id), lender).impose(Obligation::Return(book_id), days);
                cx.tell(cx.get(LOANS))
            }
            Msg::GiveBack(book) => {
                cx.remove(LOANS.at(book)).repeal(Obligation::Return(book)).done()
            }
            Msg::Tree(_) => cx.delegate(),
        }
    }

    fn obligation_due(cx: &mut Context, Obligation::Return(book): Obligation) -> Outcome {
        cx.forward_to(cx.get(LOANS.at(book)).ok_or("no such loan")?, book)
    }

    fn rewrite(cx: &mut Context, proposed: Proposed) -> Outcome {
        ensure!(proposed.forwards::<Msg>().is_none(), "that one is ours");
        cx.keep(&proposed)
    }
}

fn decode(notation: &str) -> Option<Msg> {
    Msg::decode(Box::leak(Box::new(notation.parse::<TermBuf>().unwrap())).as_term())
}

#[test]
fn a_derived_type_is_spelled_as_serde_would() {
    for (notation, value) in [
        ("greet", Msg::Greet),
        ("spend(5)", Msg::Spend(5)),
        ("spend(tea, 5)", Msg::SpendOn("tea", 5)),
        ("borrow(days: 3, book-id: b1)", Msg::Borrow { book_id: "b1", days: Some(3) }),
        ("tree(greet, tree([]))", Msg::Tree(vec![Msg::Greet, Msg::Tree(vec![])])),
    ] {
        assert_eq!(value.to_term().check(), Ok(()));
        assert_eq!(value.to_term().to_string(), notation);
        assert_eq!(decode(notation), Some(value));
    }
    assert_eq!(decode("borrow(book-id: b1)"), Some(Msg::Borrow { book_id: "b1", days: None }));
    for misfit in [
        "greet(1)",
        "spend",
        "spend(-1)",
        "spend(1.0)",
        "spend(a, 1, 2)",
        "borrow(book-id: b, x: 1)",
    ] {
        assert_eq!(decode(misfit), None, "{misfit}");
    }
}

#[test]
fn a_misfit_is_refused_and_a_stranger_is_passed_over() {
    let mut ann = Agent::<Library>::new("ann");
    let refusal = "the message does not fit borrow(book-id: Text, days: Option<u32>)";
    assert_eq!(ann.sent("bob", "borrow(7)"), Err(refusal.into()));
    assert_eq!(ann.sent("bob", "whistle"), Ok(vec![]));
}

#[test]
fn a_look_up_sees_the_ruling_so_far_and_a_refusal_undoes_it() {
    let mut ann = Agent::<Library>::new("ann");
    assert_eq!(ann.sent("bob", "spend(5)"), Err("11 is too much".into()));
    assert!(ann.has("spent(1)"));
    ann.sent("bob", "spend(4)").unwrap();
    ann.sent("bob", "spend(tea, 2)").unwrap();
    assert!(ann.has("spent(9)") && ann.has("spent(tea, 2)"));
}

#[test]
fn obligations_come_due_unless_repealed() {
    let mut ann = Agent::<Library>::new("ann");
    ann.sent("bob", "borrow(book-id: b1)").unwrap();
    let ruling = ann.sent("cy", "borrow(book-id: b2, days: 2)").unwrap();
    assert_eq!(ruling.last().unwrap(), "deliver([[b1, bob], [b2, cy]])");
    ann.sent("bob", "give-back(b1)").unwrap();
    assert_eq!(ann.wait(Duration::from_hours(47)), []);
    assert_eq!(ann.wait(Duration::from_hours(1)), [Ok(vec!["forward(cy, b2)".to_owned()])]);
}

#[test]
fn settings_have_their_defaults_until_set() {
    let mut ann = Agent::<Library>::new("ann");
    assert_eq!(ann.sent("bob", "greet").unwrap(), [r#"forward(boss, "say \"hi\"")"#]);
    assert_eq!(ann.set("greeting", "yo").sent("bob", "greet").unwrap(), ["forward(boss, yo)"]);
}

#[test]
fn rewrite_takes_a_proposal_one_operation_at_a_time() {
    let mut ann = Agent::<Library>::new("ann");
    assert_eq!(ann.subordinate_forwards("bob", "whistle").unwrap(), ["keep(0)"]);
    assert_eq!(ann.subordinate_forwards("bob", "greet"), Err("that one is ours".into()));
}

#[test]
fn the_manifest_takes_a_name_and_its_pattern_for_the_same_terms() {
    use lgi_sdk::__macro_support::Exported;
    const JSON: [u8; Library::MANIFEST.size()] = Library::MANIFEST.to_array();
    let manifest: lgi_abi::manifest::Manifest = serde_json::from_slice(&JSON).unwrap();
    assert_eq!(format!("{:?}", manifest.protects), "[spent, spent(_), role(admin)]");
    assert_eq!(manifest.private, ["loan"]);
    assert!(manifest.messages.alternatives().contains(&"spend(text, u64)".to_owned()));
}

#[test]
#[should_panic = "`boss` is not in #[law(settings = […])]"]
fn an_alias_that_nobody_declares_is_a_fault() {
    struct Forgetful;

    #[law(name = "forgetful")]
    impl Law for Forgetful {
        fn sent(cx: &mut Context, _: Term) -> Outcome {
            ensure!(!cx.is(BOSS), "the boss may not send");
            cx.forward()
        }
    }

    Agent::<Forgetful>::new("boss").sent("ann", "hi").unwrap();
}

#[test]
fn a_law_without_a_rule_for_it_lets_no_agent_be_created() {
    let refusal = Agent::<Library>::new("new").created("ann", "null").unwrap_err();
    assert_eq!(refusal, "it has no rule for an agent that is created");
}

#[test]
fn a_certificate_about_another_key_reaches_only_its_own_rule() {
    const HEAD: Authority = Authority::new("head");
    const BRANCH: AddedAuthority = AddedAuthority::new("branch");
    struct Branches;

    #[law(name = "branches", settings = [HEAD])]
    impl Law for Branches {
        fn certified(cx: &mut Context, _: Term) -> Outcome {
            cx.tell((cx.certified_by(HEAD), cx.certified_by(BRANCH)))
        }

        fn certified_other(cx: &mut Context, _: Term) -> Outcome {
            cx.trust_subject(BRANCH)
        }

        fn disconnected(cx: &mut Context) -> Outcome {
            cx.set_password(Some(Password("secret"))).save_state().quit()
        }
    }

    let mut ann = Agent::<Branches>::new("ann");
    assert_eq!(ann.certified("leeds", &["staff"]).unwrap(), ["deliver([false, false])"]);
    let ruling = ann.certified_other("head", "leeds", &["staff"]).unwrap();
    assert!(ruling.len() == 1 && ruling[0].starts_with("add-authority(branch, "), "{ruling:?}");
    assert_eq!(ann.certified("leeds", &["staff"]).unwrap(), ["deliver([false, true])"]);
    assert_eq!(ann.disconnected().unwrap(), ["set-password", "save-state", "quit"]);
    assert_eq!(ann.reconnected(), Ok(vec![]));
}
