//! A module's answer about its invariants is a guest's word like any other.

use lgi_abi::Audit;
use lgi_engine::{Module, ModuleError, Worker};
use lgi_test_support::{Draft, data, from_wat, returning};

use crate::admit;

/// A module with two invariants, whose `audit` runs `body` and then returns `answer`.
fn judge(body: &str, answer: &[u8]) -> Draft {
    let place = [1024, answer.len() as u32].map(u32::to_le_bytes).concat();
    let wat = format!(
        r#"(module (memory (export "memory") 1) {} {}
            (func (export "cabi_realloc") (param i32 i32 i32 i32) (result i32) i32.const 4096)
            (func (export "rule") (export "rewrite") (param i32 i32) (result i32) i32.const 0)
            (func (export "audit") (param i32 i32) (result i32) {body} i32.const 8))"#,
        data(8, &place),
        data(1024, answer),
    );
    let mut draft = from_wat("law", &wat);
    draft.manifest.invariants = vec!["first".into(), "second".into()];
    draft
}

fn audit(draft: Draft) -> Vec<String> {
    let audit = Audit { only: None, now: 0, law: lgi_abi::LawId([0; 32]), chains: Vec::new() };
    let broken = Worker::default().audit(&admit([draft]).unwrap(), 0, audit, &[]).unwrap();
    broken.iter().map(|it| format!("{}: {:.40}", it.invariant, it.reason)).collect()
}

#[test]
fn a_breach_names_its_invariant() {
    assert_eq!(audit(judge("", b"")), [""; 0]);
    assert_eq!(audit(judge("", b"\x01\x02no")), ["second: no"]);
}

#[test]
fn an_invariant_that_cannot_be_judged_does_not_hold() {
    // The input starts with `only`, so this traps for all together and for the second alone.
    let picky = "(if (i32.ne (i32.load16_u (local.get 0)) (i32.const 1)) (then unreachable))";
    assert_eq!(audit(judge(picky, b"")), ["second: it cannot be judged: wasm trap: wasm `un"]);
    let spinning = audit(judge("(loop (br 0))", b""));
    assert_eq!(spinning[1], "second: it cannot be judged: it ran out of fuel,");
    for nonsense in [b"\x02\x02no".as_slice(), b"\x00\x09no", b"\0\0\0\0\0\0"] {
        assert_eq!(
            audit(judge("", nonsense))[0],
            "first: it cannot be judged: it returned bytes t"
        );
    }
}

#[test]
fn a_module_that_names_invariants_must_judge_them() {
    let mut draft = returning("law", &[]);
    draft.manifest.invariants.push("all is well".into());
    assert_eq!(Module::parse(draft.file()).err(), Some(ModuleError::Export("audit")));
}
