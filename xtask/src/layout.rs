//! Tests that the tree is as the docs say.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::root;

fn read(path: &str) -> String {
    fs::read_to_string(root().join(path)).unwrap()
}

/// Every crate that goes into `package`, itself included.
fn dependencies(package: &str) -> BTreeSet<String> {
    let arguments =
        ["tree", "--locked", "--edges", "normal", "--prefix", "none", "--package", package];
    let tree = Command::new(env!("CARGO")).args(arguments).current_dir(root()).output().unwrap();
    let names = String::from_utf8(tree.stdout).unwrap();
    let names: BTreeSet<_> =
        names.lines().filter_map(|line| line.split(' ').next()).map(Into::into).collect();
    assert!(names.contains(package), "{}", String::from_utf8_lossy(&tree.stderr));
    names
}

#[test]
fn no_crate_knows_what_the_architecture_page_says_it_must_not() {
    let page = read("docs/architecture.md");
    let rows = page.lines().map(|line| line.split('|').map(str::trim).collect::<Vec<_>>());
    let rows: Vec<_> =
        rows.filter(|row| row.get(2).is_some_and(|cell| cell.starts_with("`lgi"))).collect();
    assert_eq!(
        rows.len(),
        root().join("host").read_dir().unwrap().count() + 4,
        "a crate has no row"
    );
    let lock = read("Cargo.lock");
    for row in rows {
        let package = row[2].trim_matches('`');
        assert!(
            read(&format!("{}/Cargo.toml", row[1].trim_matches('`')))
                .contains(&format!("\"{package}\""))
        );
        let known = dependencies(package);
        for forbidden in row[4].split('`').skip(1).step_by(2) {
            assert!(
                lock.contains(&format!("name = \"{forbidden}\"")),
                "there is no crate {forbidden}"
            );
            assert!(!known.contains(forbidden), "{package} depends on {forbidden}");
        }
    }
}

#[test]
fn each_way_of_a_subordinate_names_a_test_that_exists() {
    let folders = ["host/engine/tests/engine", "host/controller/tests/controller"];
    let files = folders.into_iter().flat_map(|folder| root().join(folder).read_dir().unwrap());
    let tests: String =
        files.map(|file| fs::read_to_string(file.unwrap().path()).unwrap()).collect();
    let page = read("docs/guarantees.md");
    let table = page.lines().skip_while(|line| !line.starts_with("| Way |")).skip(2);
    let rows: Vec<_> = table.take_while(|line| !line.is_empty()).collect();
    assert!(!rows.is_empty());
    for row in rows {
        let name = row.rsplit('`').nth(1).unwrap();
        assert!(tests.contains(&format!("#[test]\nfn {name}()")), "{row}");
    }
}

#[test]
fn every_limit_is_published() {
    let source = read("wit/src/limits.rs") + &read("host/protocol/src/limits.rs");
    let page = read("docs/limits.md");
    let limits =
        source.lines().filter_map(|line| line.strip_prefix("pub const ")?.split(':').next());
    let published = page.lines().filter_map(|line| line.strip_prefix("| `")?.split('`').next());
    let (mut published, mut limits) = (Vec::from_iter(published), Vec::from_iter(limits));
    published.sort_unstable();
    limits.sort_unstable();
    assert_eq!(published, limits);
}

#[test]
fn every_published_crate_has_its_licences_and_pins_the_others() {
    let arguments = ["metadata", "--no-deps", "--format-version", "1"];
    let output = Command::new(env!("CARGO")).args(arguments).current_dir(root()).output().unwrap();
    let metadata: Value = serde_json::from_slice(&output.stdout).unwrap();
    let packages = metadata["packages"].as_array().unwrap().iter();
    let published: Vec<_> = packages.filter(|package| package["publish"].is_null()).collect();
    assert!(published.iter().any(|package| package["name"] == "lgi"));
    for package in published {
        let name = &package["name"];
        assert!(package["description"].is_string() && package["license"].is_string(), "{name}");
        for licence in ["LICENSE-APACHE", "LICENSE-MIT"] {
            let file =
                Path::new(package["manifest_path"].as_str().unwrap()).with_file_name(licence);
            assert!(fs::read_to_string(file).ok() == Some(read(licence)), "{name} lacks {licence}");
        }
        for ours in package["dependencies"].as_array().unwrap() {
            if ours["path"].is_string() && ours["kind"] != "dev" {
                assert_eq!(ours["req"], concat!("=", env!("CARGO_PKG_VERSION")), "{name}: {ours}");
            }
        }
    }
}
