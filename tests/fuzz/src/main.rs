//! libFuzzer on the target that `LGI_FUZZ` names. `cargo xtask fuzz` builds and runs it.

#![no_main]
#![allow(clippy::unwrap_used, reason = "a fuzzer stops at any error")]

use std::sync::LazyLock;
use std::{env, fs};

use lgi_fuzz::{TARGETS, Target};

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let name = env::var("LGI_FUZZ").unwrap();
    TARGETS.iter().find(|target| target.name == name).unwrap()
});

libfuzzer_sys::fuzz_target!(
    init: for (number, input) in TARGET.inputs().iter().enumerate() {
        fs::write(format!("corpus/seed-{number}"), input).unwrap();
    },
    |input: &[u8]| (TARGET.run)(input)
);
