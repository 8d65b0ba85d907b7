//! Modules that are hard to compile for their size.

use crate::{Draft, handmade};

/// A way to be hard, which gives the items of a module of some size.
pub type Shape = fn(usize) -> String;

/// Each, with its name.
pub const SHAPES: [(&str, Shape); 12] = [
    ("functions", |n| "(func (result i32) i32.const 1)".repeat(n)),
    ("arithmetic", |n| {
        function("", &"local.get 0 i32.const 3 i32.mul i32.const 7 i32.xor local.set 0 ".repeat(n))
    }),
    ("stores", |n| function("", &"local.get 0 local.get 0 i32.load i32.store ".repeat(n))),
    ("traps", |n| function("", &format!("local.get 0 {} local.set 0", "i32.load ".repeat(n)))),
    ("calls", |n| function("(func $f)", &"call $f ".repeat(n))),
    ("indirect_calls", |n| function("(table 1 funcref)", &"local.get 0 call_indirect ".repeat(n))),
    ("loops", |n| function("", &"loop local.get 0 br_if 0 end ".repeat(n))),
    ("nested_loops", |n| {
        function("", &("loop ".repeat(n) + &"local.get 0 br_if 0 end ".repeat(n)))
    }),
    ("live_locals", |n| {
        let each = |what: &str| {
            (1..=n).map(|local| what.replace('#', &local.to_string())).collect::<String>()
        };
        let body = each("i32.const # i32.load local.set # ")
            + &each("local.get # if i32.const 0 local.get # i32.store end ");
        function(
            "",
            &format!(
                "(local {}) loop {body} {} br 0 end",
                "i32 ".repeat(n),
                each("i32.const # local.get # i32.store ")
            ),
        )
    }),
    ("deep_stack", |n| {
        function(
            "",
            &("local.get 0 i32.load local.tee 0 ".repeat(n)
                + &"local.get 0 if end i32.add ".repeat(n - 1)
                + "local.set 0"),
        )
    }),
    ("wide_blocks", |n| {
        let kind = format!("(type $t (func (param {0}) (result {0})))", "i32 ".repeat(100));
        let blocks = "loop (type $t) local.get 0 br_if 0 end ".repeat(n);
        function(
            &kind,
            &format!(
                "{} {blocks} {}",
                "local.get 0 i32.load ".repeat(100),
                "i32.store ".repeat(50)
            ),
        )
    }),
    ("bulk_memory", |n| {
        function("", &"local.get 0 local.get 0 local.get 0 memory.copy ".repeat(n))
    }),
];

/// A law of that shape and size.
pub fn module(shape: Shape, size: usize) -> Draft {
    handmade("strain", &shape(size), "")
}

fn function(items: &str, body: &str) -> String {
    format!(r#"{items} (func (export "strain") (param i32) (result i32) {body} local.get 0)"#)
}
