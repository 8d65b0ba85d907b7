//! What must hold of any input to each of our parsers, and to the sandbox. `cargo xtask fuzz`
//! searches for inputs of which it does not, and those that it has found are in `kept`.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, reason = "a panic is a finding")]

mod code;
mod controller;
mod formats;
mod policy;

use std::fs;
use std::path::{Path, PathBuf};

/// One kind of input.
pub struct Target {
    /// As `cargo xtask fuzz` takes it.
    pub name: &'static str,
    /// Panics if an input is mishandled.
    pub run: fn(&[u8]),
    seeds: fn() -> Vec<Vec<u8>>,
}

/// All of them.
pub static TARGETS: [Target; 10] = [
    Target { name: "notation", run: formats::notation, seeds: formats::notations },
    Target { name: "term", run: formats::term, seeds: formats::terms },
    Target { name: "scenario", run: formats::scenario, seeds: formats::scenarios },
    Target { name: "manifest", run: formats::manifest, seeds: formats::manifests },
    Target { name: "code", run: code::code, seeds: code::codes },
    Target { name: "certificate", run: formats::certificate, seeds: formats::certificates },
    Target { name: "frame", run: controller::frame, seeds: controller::frames },
    Target { name: "ruling", run: controller::ruling, seeds: controller::rulings },
    Target { name: "policy", run: policy::policy, seeds: policy::policies },
    Target { name: "turtle", run: policy::turtle, seeds: policy::turtles },
];

impl Target {
    /// Sound inputs to start from, and those that have been kept.
    pub fn inputs(&self) -> Vec<Vec<u8>> {
        [(self.seeds)(), files(&format!("tests/fuzz/kept/{}", self.name), "")].concat()
    }
}

/// The contents of the files under a folder of the checkout whose names end so.
fn files(folder: &str, ending: &str) -> Vec<Vec<u8>> {
    fn walk(path: PathBuf) -> Vec<PathBuf> {
        let Ok(entries) = path.read_dir() else { return vec![path] };
        entries.flat_map(|entry| walk(entry.unwrap().path())).collect()
    }
    let mut paths = walk(Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(folder));
    paths.retain(|path| path.is_file() && path.to_string_lossy().ends_with(ending));
    paths.sort();
    paths.iter().map(|path| fs::read(path).unwrap()).collect()
}

#[cfg(test)]
mod tests {
    use super::TARGETS;

    #[test]
    fn the_seeds_the_kept_inputs_and_some_changes_to_them_are_handled() {
        let mut random = fastrand::Rng::with_seed(1);
        for target in &TARGETS {
            let inputs = target.inputs();
            assert!(!inputs.is_empty(), "{} has no seeds", target.name);
            inputs.iter().for_each(|input| (target.run)(input));
            for _ in 0..100 {
                let [mut input, other] = [(); 2].map(|()| random.choice(&inputs).unwrap().clone());
                let (at, from) = (random.usize(..=input.len()), random.usize(..=other.len()));
                let end = input.len().min(at + random.usize(..4));
                input.splice(at..end, other[from..].iter().copied().take(random.usize(..4)));
                (target.run)(&input);
            }
        }
    }
}
