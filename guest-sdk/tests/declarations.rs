//! `closed`, `state`, `open` and `conserves`.

#![allow(clippy::unwrap_used, reason = "these are tests")]

use lgi_abi::manifest::Manifest;
use lgi_sdk::__macro_support::Exported;
use lgi_sdk::Op;
use lgi_sdk::prelude::*;
use lgi_sdk::testing::Agent;

const CASH: Counter = Counter::new("cash");
const KEPT: Counter = Counter::new("kept");
const NOTE: Field<Option<Text>> = Field::new("note");
const LOANS: Table<Text, Address> = Table::new("loan");
const ODD: Text = r#"a "flag"(_)"#;
const ABROAD: Portal = Portal::new("abroad");
const BOB: Address = Address("bob");

macro_rules! manifest {
    ($law:ty) => {{
        const JSON: [u8; <$law>::MANIFEST.size()] = <$law>::MANIFEST.to_array();
        serde_json::from_slice::<Manifest>(&JSON).unwrap()
    }};
}

#[derive(Term)]
enum Msg {
    Pay(u64),
    Tip(u64),
    /// Takes the first from the cash, and pays the second.
    Fumble(u64, u64),
    /// Mints the first, burns the second, and keeps the third.
    Print(u64, u64, u64),
    /// Puts the first by, and takes back the second when that is due.
    Save(u64, u64),
    Export(u64),
    Forge(u64),
}

#[derive(Term)]
enum Obligation {
    Release(u64, u64),
}

struct Wallet;

#[law(
    name = "wallet",
    open(may_send = ["tip"], may_change = [NOTE]),
    settings = [ABROAD],
    state = [CASH, KEPT.of(Address), NOTE, LOANS, ODD, "frozen"],
    initial = ["cash(10)"],
    protects = ["other(1)"],
    conserves(
        petty_cash,
        held = ["cash(N)"],
        obligations = ["release(N, _)"],
        carried = ["pay(N)", "tip(N)"],
        factor = 100,
    ),
    conserves(loans, held = ["loan(_) = 1"]),
)]
impl Law for Wallet {
    fn sent(cx: &mut Context, message: Msg) -> Outcome {
        match message {
            Msg::Pay(amount) | Msg::Tip(amount) => cx.decr(CASH, amount).forward(),
            Msg::Fumble(taken, paid) => cx.decr(CASH, taken).forward_to(BOB, Msg::Pay(paid)),
            Msg::Print(minted, burnt, kept) => {
                cx.mint(Self::PETTY_CASH, minted).burn(Self::PETTY_CASH, burnt);
                cx.incr(CASH, kept).done()
            }
            Msg::Save(saved, back) => {
                let release = Obligation::Release(saved, back);
                cx.decr(CASH, saved).impose(release, Duration::from_secs(1)).done()
            }
            Msg::Export(amount) => {
                cx.decr(CASH, amount).forward_to(BOB.through(ABROAD), Msg::Pay(amount))
            }
            Msg::Forge(amount) => cx.propose(Op::Mint("gold", amount)).done(),
        }
    }

    fn arrived(cx: &mut Context, message: Msg) -> Outcome {
        match message {
            Msg::Pay(amount) => cx.incr(CASH, amount).deliver(),
            Msg::Tip(2) => cx.done(),
            _ => cx.deliver(),
        }
    }

    fn obligation_due(cx: &mut Context, Obligation::Release(_, back): Obligation) -> Outcome {
        cx.incr(CASH, back).done()
    }

    /// It would let anything through, and books only a tip of 1.
    fn rewrite(cx: &mut Context, proposed: Proposed) -> Outcome {
        if let Some((_, Msg::Tip(1))) = proposed.forwards() {
            cx.decr(CASH, 1);
        }
        cx.keep(&proposed)
    }
}

#[test]
fn the_manifest_has_the_state_with_its_types() {
    let state = manifest!(Wallet).state.unwrap().alternatives();
    let typed = ["cash(u64)", "kept(address, u64)", "note(text | null)", "loan(text, address)"];
    assert_eq!(state, [&typed[..], &[ODD, "frozen"]].concat());
}

#[test]
fn a_law_that_declares_none_of_this_is_as_it_was() {
    struct Plain;

    #[law(name = "plain")]
    impl Law for Plain {}

    let Manifest { closed, state, migrates, conserves, protects, .. } = manifest!(Plain);
    assert_eq!((closed, state, migrates), (false, None, false));
    assert!(conserves.is_empty() && protects.is_empty());
    assert_eq!(Agent::<Plain>::new("ann").disconnected(), Ok(vec![]));
}

#[test]
fn the_manifest_says_that_a_law_is_closed_and_that_it_migrates() {
    struct Second;

    #[law(name = "second", version = 2, closed, state = [])]
    impl Law for Second {
        fn migrate(cx: &mut Context, _: u32) -> Outcome {
            cx.remove(CASH).done()
        }

        fn translate(_: u32, term: Term) -> Option<Term> {
            Some(term)
        }
    }

    let Manifest { closed, state, migrates, .. } = manifest!(Second);
    assert_eq!((closed, state, migrates), (true, Some(Default::default()), true));
}

#[test]
fn an_open_law_protects_all_its_state_but_the_exceptions() {
    let protects = format!("{:?}", manifest!(Wallet).protects);
    assert_eq!(protects, r#"[other(1), cash(_), kept(_), loan(_), "a \"flag\"(_)", frozen]"#);
}

#[test]
fn an_open_law_delegates_what_it_has_no_rule_for() {
    assert_eq!(Agent::<Wallet>::new("ann").sent("bob", "whistle").unwrap(), ["delegate"]);
}

#[test]
fn an_open_law_refuses_its_own_messages_whatever_its_rewrite_would_do() {
    let mut ann = Agent::<Wallet>::new("ann");
    for message in ["pay(1)", "forge(1)", "pay(one)", "pay", "tip(one)"] {
        let refusal = "a refinement may not send wallet's own messages";
        assert_eq!(ann.subordinate_forwards("bob", message), Err(refusal.into()), "{message}");
    }
    assert_eq!(ann.subordinate_forwards("bob", "whistle").unwrap(), ["keep(0)"]);
    let ruling = ann.subordinate_forwards("bob", "tip(1)").unwrap();
    assert_eq!(ruling, ["decr(cash(_), 1)", "keep(0)"]);
}

#[test]
fn the_manifest_has_each_quantity() {
    let conserves: Vec<_> = manifest!(Wallet).conserves.iter().map(ToString::to_string).collect();
    let cash = "petty-cash in units of 1/100: held in cash(N); held in the obligations \
                release(N, _); carried by pay(N), tip(N)";
    assert_eq!(conserves, [cash, "loans: held in loan(_) = 1"]);
}

#[test]
fn a_ruling_that_balances_is_carried_out() {
    let mut ann = Agent::<Wallet>::new("ann");
    ann.sent("bob", "pay(3)").unwrap();
    ann.arrived("bob", "pay(1)").unwrap();
    let ruling = ann.sent("bob", "print(7, 2, 5)").unwrap();
    assert_eq!(ruling, ["mint(petty-cash, 7)", "burn(petty-cash, 2)", "incr(cash(_), 5)"]);
    ann.sent("bob", "save(4, 4)").unwrap();
    assert!(ann.has("cash(9)"));
    assert!(matches!(ann.wait(Duration::from_secs(1))[..], [Ok(_)]) && ann.has("cash(13)"));
}

#[test]
fn a_ruling_that_does_not_balance_changes_nothing() {
    let mut ann = Agent::<Wallet>::new("ann");
    for (ruling, why) in [
        (ann.sent("bob", "fumble(2, 5)"), "it would make 3 petty-cash: held -2 and forwarded 5"),
        (ann.sent("bob", "print(7, 0, 5)"), "it would lose 2 petty-cash"),
        (ann.sent("bob", "pay(11)"), "cash(-1) would have less than no petty-cash"),
        (ann.sent("bob", "export(1)"), "would carry petty-cash to another law"),
        (ann.sent("bob", "forge(1)"), "it tried mint(gold, 1), but conserves no gold"),
        (ann.arrived("bob", "tip(4)"), "it would lose 4 petty-cash"),
        (ann.exception("bob", "pay(6)"), "it would lose 6 petty-cash"),
        (ann.subordinate_forwards("bob", "tip(2)"), "it would make 2 petty-cash"),
    ] {
        assert!(ruling.as_ref().is_err_and(|reason| reason.contains(why)), "{why}: {ruling:?}");
    }
    assert!(ann.has("cash(10)"));
}

#[test]
fn an_arrival_with_no_ruling_loses_nothing_since_it_goes_back() {
    assert_eq!(Agent::<Wallet>::new("ann").arrived("bob", "tip(2)"), Ok(vec![]));
}

#[test]
fn an_obligation_that_would_lose_what_it_holds_stays() {
    let mut ann = Agent::<Wallet>::new("ann");
    ann.sent("bob", "save(4, 3)").unwrap();
    for _ in 0..2 {
        let rulings = ann.wait(Duration::from_secs(1));
        assert!(matches!(&rulings[..], [Err(why)] if why.contains("lose 1")), "{rulings:?}");
    }
    assert!(ann.has("cash(6)"));
}

#[test]
#[should_panic = "no term of the state has a number at `N` in `note(N)`"]
fn a_place_that_has_no_number_fails_the_first_test() {
    struct Notes;

    #[law(name = "notes", state = [NOTE], conserves(ink, held = ["note(N)"]))]
    impl Law for Notes {}

    Agent::<Notes>::new("ann");
}
