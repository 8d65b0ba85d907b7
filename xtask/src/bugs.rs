//! Bundled laws with a bug put in, from the lists in `tests/bugs`.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use lgi_build::Toolchain;
use serde::Deserialize;
use sha2::{Digest, Sha256};

use crate::modules;
use crate::scratch::{copy_workspace, replace};

const FOLDER: &str = "target/bugs";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Bug {
    /// The bundled law's name.
    pub(crate) law: String,
    pub(crate) what: String,
    /// For a slip, the arguments of the check that must find it, and the invariant that it breaks.
    pub(crate) check: Option<(String, String)>,
    /// For one that the host must stop, the lines of a scenario that reaches it, from its law's set-up on.
    #[serde(default)]
    pub(crate) steps: Vec<String>,
    /// What is so after those.
    #[serde(default)]
    pub(crate) expect: Vec<String>,
    /// Text that is once in the law's `lib.rs`, and what takes its place.
    edits: Vec<(String, String)>,
    /// Its list's [`List::without`].
    #[serde(skip)]
    without: Vec<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct List {
    /// Texts that end in an opening bracket. After its edits, a law loses each of them wherever it
    /// stands, up to the bracket that closes it.
    #[serde(default)]
    without: Vec<String>,
    /// For each law, the lines that come before its bugs' steps.
    #[serde(default)]
    set_up: BTreeMap<String, String>,
    bug: Vec<Bug>,
}

/// The bugs of one list, each with its compiled module.
pub(crate) fn build(list: &str) -> Result<Vec<(Bug, PathBuf)>> {
    let (rust, tree) = (Toolchain::find()?, Path::new(FOLDER).join("tree"));
    copy_workspace(&tree)?;
    let build = |bug: Bug| {
        let module =
            bug.compile(&rust, &tree).with_context(|| format!("{}: {}", bug.law, bug.what))?;
        Ok((bug, module))
    };
    read(list)?.into_iter().map(build).collect()
}

fn read(list: &str) -> Result<Vec<Bug>> {
    let file = crate::root().join(format!("tests/bugs/{list}.toml"));
    let List { without, set_up, bug: mut bugs } =
        toml_edit::de::from_str(&fs::read_to_string(&file)?)
            .with_context(|| file.display().to_string())?;
    for bug in &mut bugs {
        bug.without.clone_from(&without);
        bug.steps.splice(..0, set_up.get(&bug.law).cloned());
    }
    Ok(bugs)
}

impl Bug {
    /// The module's name says nothing of the bug, and stays for as long as its sources do.
    fn compile(&self, rust: &Toolchain, tree: &Path) -> Result<PathBuf> {
        let (folder, sources) = modules::source(&self.law)?;
        let digest =
            hex::encode(Sha256::digest(format!("{sources} {:?} {:?}", self.edits, self.without)));
        let module = Path::new(FOLDER).join(format!("{}-{digest:.16}.wasm", self.law));
        if !module.exists() {
            let file = tree.join(folder).join("src/lib.rs");
            let original = fs::read(&file)?;
            // A bug often leaves something unused.
            fs::write(&file, [b"#![allow(warnings)] ".as_slice(), &original].concat())?;
            self.edits.iter().try_for_each(|(old, new)| replace(&file, old, new))?;
            let edited = fs::read_to_string(&file)?;
            fs::write(&file, self.without.iter().try_fold(edited, |it, start| cut(it, start))?)?;
            let arguments = ["--quiet", "--target-dir", "../build", "--package", &self.law];
            let built = lgi_build::compile(rust, tree, &arguments)?.pop().context("no module")?;
            fs::copy(built.path, &module)?;
            fs::write(file, original)?;
        }
        Ok(module)
    }
}

/// Takes out each call or argument that begins with `start`, and an argument's comma.
fn cut(mut source: String, start: &str) -> Result<String> {
    while let Some((before, after)) = source.split_once(start) {
        let mut depth = 1;
        let closes = |c| {
            depth += i32::from(matches!(c, '(' | '[')) - i32::from(matches!(c, ')' | ']'));
            depth == 0
        };
        let (_, rest) = after.split_once(closes).with_context(|| format!("`{start}` is open"))?;
        let is_argument = !start.starts_with('.');
        source = before.to_owned() + rest.strip_prefix(',').filter(|_| is_argument).unwrap_or(rest);
    }
    Ok(source)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cut_ends_at_its_own_bracket() {
        let cut = |source: &str, start| cut(source.to_owned(), start).unwrap();
        assert_eq!(cut(r#"law(a, b(c = ["d(N)"]), e)"#, "b("), "law(a,  e)");
        assert_eq!(cut("pay(cx.burn(M, n), n).burn(M, f(n))", ".burn("), "pay(cx, n)");
    }

    #[test]
    fn every_bug_still_fits_its_law() {
        for bug in
            ["slips", "mutants", "conserved"].into_iter().flat_map(|list| read(list).unwrap())
        {
            let file = crate::root().join(modules::source(&bug.law).unwrap().0).join("src/lib.rs");
            let source = fs::read_to_string(file).unwrap();
            for (old, _) in &bug.edits {
                assert_eq!(source.matches(old).count(), 1, "{}: {}: {old}", bug.law, bug.what);
            }
        }
    }
}
