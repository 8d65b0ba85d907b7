//! Policies on a throwaway guard, at sizes that a scenario would not hold.

use crate::RUNNER;

fn chain(links: usize) -> String {
    let link = |to| format!("P{} says P{to} can say inf x read Foo.\n", to - 1);
    (1..links).map(link).collect::<String>() + &format!("P{} says Zoe read Foo.\n", links - 1)
}

#[test]
fn a_chain_of_a_thousand_links_is_proved_whole_and_its_missing_link_is_found() {
    let mut guard = RUNNER.trial("secpal", "guard", 0).unwrap();
    guard.load(&chain(1000)).unwrap();
    let yes = guard.ask("P0 says x read Foo").unwrap();
    assert_eq!(yes.answers, ["x(Zoe)".parse().unwrap()]);
    assert_eq!((yes.steps.len(), yes.steps.last().unwrap().depth), (1999, 999));
    let no = guard.ask("P0 says Yan read Foo").unwrap();
    assert_eq!(no.missing.unwrap(), "P999 says Yan read Foo: nothing states it");
}

#[test]
fn a_proof_that_does_not_fit_in_a_message_is_cut_and_says_so() {
    let mut guard = RUNNER.trial("secpal", "guard", 0).unwrap();
    let file = "F".repeat(400);
    guard.load(&chain(300).replace("Foo", &file)).unwrap();
    let yes = guard.ask(&format!("P0 says Zoe read {file}")).unwrap();
    assert_eq!(yes.missing, None);
    assert_eq!(yes.steps.last().unwrap().reason, "the rest does not fit in a message");
}

#[test]
fn a_mistake_far_down_a_policy_has_its_own_line() {
    let mut guard = RUNNER.trial("secpal", "guard", 0).unwrap();
    let flaw = guard
        .load(
            &(chain(650).replace('\n', " # It's one of many.\n")
                + "# A comment.\nA says\n  x read Foo.\n"),
        )
        .unwrap_err();
    assert_eq!((flaw.line, flaw.column), (653, Some(3)), "{flaw}");
}
