//! Which files are laws, and which laws are chains.

use std::fs;

use lgi_abi::manifest::{Kind, Shape};
use lgi_abi::{LawRef, Signer};
use lgi_engine::{AdmissionError, ChainError, Engine, Module, identify};
use lgi_protocol::limits::{CHAIN_DEPTH, MODULE_BYTES};
use lgi_protocol::{Digest, LawSignature, SecretKey};
use lgi_test_support::{from_wat, handmade, puppet, returning};

use crate::{Agent, ENGINE, admit, stack};

fn key(seed: u8) -> SecretKey {
    SecretKey::from_seed(Digest([seed; 32]))
}

fn bundled(name: &str) -> Module {
    Module::parse(lgi_laws::get(name).unwrap()).unwrap()
}

#[track_caller]
fn check_refused(file: &[u8], saying: &str) {
    let module = Module::parse(file).map_err(|error| error.to_string());
    let chain = module.and_then(|m| ENGINE.admit(vec![m], &[]).map_err(|error| error.to_string()));
    let error = chain.err().unwrap_or("it was admitted".into());
    assert!(error.contains(saying), "{error}");
}

#[test]
fn a_file_that_is_no_law_is_refused_with_what_it_is_and_what_to_do() {
    let law = lgi_laws::get("budget").unwrap();
    check_refused(b"", "the file is empty; expected a Wasm module, which `lgi law build` makes");
    check_refused(b"fn main() {}", "does not start with `\\0asm`");
    check_refused(&law[..law.len() / 2], "cut off or damaged");
    check_refused(&law[..6], "cut off or damaged");
    check_refused(b"\0asm\x0d\0\x01\0", "this is a Wasm component; expected a core module");
    check_refused(&[law, &vec![0; MODULE_BYTES]].concat(), "a module may have 8388608");

    let wasi = r#"(module (import "wasi_snapshot_preview1" "fd_write" (func)))"#;
    check_refused(
        &from_wat("a", wasi).file_with(&[]),
        "`wasi_snapshot_preview1::fd_write`, but a law has no WASI",
    );
    check_refused(&from_wat("a", "(module)").file_with(&[]), "no `lgi-manifest` section");
    check_refused(&from_wat("a", "(module)").file(), "does not export `rule`");
    let clock = r#"(import "lgi:law/host@1.0.0" "clock" (func))"#;
    check_refused(&handmade("a", clock, "").file(), "does not fit law.wit");
    let misfit = r#"(module (memory (export "memory") 1)
        (func (export "rule") (export "rewrite") (export "cabi_realloc")))"#;
    check_refused(&from_wat("a", misfit).file(), "does not fit law.wit");
}

#[test]
fn a_module_for_a_later_host_interface_is_refused_with_the_advice_to_upgrade() {
    let importing = |interface: &str, name: &str| {
        handmade("a", &format!(r#"(import "{interface}" "{name}" (func))"#), "").file()
    };
    for (interface, name) in [
        ("lgi:law/host@1.1.0", "find"),
        ("lgi:law/host@1.0.1", "find"),
        ("lgi:law/host@10.0.0-rc.1", "find"),
        ("lgi:law/keys@1.1.0", "verify"),
        ("lgi:law/host@1.0.0", "verify"),
    ] {
        check_refused(&importing(interface, name), &format!("`{interface}::{name}`; upgrade lgi"));
    }
    for foreign in ["lgi:law/host@0.9.0", "lgi:law/host", "wasi:clocks/wall-clock@2.0.0"] {
        check_refused(&importing(foreign, "now"), "but a law has no WASI");
    }
}

#[test]
fn a_manifest_that_this_host_cannot_honour_is_refused() {
    let draft = returning("a", &[]);
    let newer = br#"{"abi": 3, "name": "a", "invariants": []}"#;
    check_refused(
        &draft.file_with(&[newer]),
        "for ABI 3, and this lgi runs ABI 1 to 2; upgrade lgi",
    );
    check_refused(
        &draft.file_with(&[br#"{"abi": 1, "name": "a", "forbids": []}"#]),
        "unknown field `forbids`",
    );
    check_refused(&draft.file_with(&[br#"{"abi": 1, "name": "a\nb"}"#]), "not a usable name");
    check_refused(
        &draft.file_with(&[br#"{"abi": 1, "name": "a"}"#.as_slice(); 2]),
        "two `lgi-manifest` sections",
    );
    let wordy = (0..257).fold(draft.clone(), |draft, n| draft.private(&format!("f{n}")));
    check_refused(&wordy.file(), "more than 256 declarations");
    let twice = draft.setting("x", Kind::Portal, None).setting("x", Kind::Alias, None);
    check_refused(&twice.file(), "`x` is declared twice");
}

#[test]
fn a_module_that_asks_too_much_or_fails_to_start_is_refused() {
    let start = |body| handmade("a", &format!("(func $start {body}) (start $start)"), "").file();
    check_refused(&start("(loop br 0)"), "a: the module fails at start-up: it ran out of fuel");
    check_refused(&start("unreachable"), "fails at start-up");
    let look_up = "(call $find (i32.const 0) (i32.const 0) (i32.const 1) (i32.const 8))";
    check_refused(&start(look_up), "called the host outside a rule");
    check_refused(
        &handmade("a", r#"(data (i32.const 999999) "x")"#, "").file(),
        "fails at start-up",
    );
    check_refused(&from_wat("a", "(module (memory 513))").file(), "asks for more than");
    check_refused(&handmade("a", "(table 70000 funcref)", "").file(), "asks for more than");
    let globals = "(global (mut i32) (i32.const 0))".repeat(65);
    check_refused(&handmade("a", &globals, "").file(), "asks for more than");
}

#[test]
fn no_damage_to_a_module_panics_the_host() {
    let law =
        handmade("a", r#"(global (mut i32) (i32.const 0)) (data (i32.const 9) "x")"#, "").file();
    let mut admitted = 0;
    for at in 0..law.len() {
        assert!(Module::parse(&law[..at]).is_err(), "cut at {at}");
        let mut damaged = law.clone();
        damaged[at] ^= 1;
        admitted +=
            usize::from(Module::parse(damaged).is_ok_and(|m| ENGINE.admit(vec![m], &[]).is_ok()));
    }
    assert!((1..law.len() / 2).contains(&admitted), "{admitted} of {}", law.len());
}

#[test]
fn an_id_is_the_hash_of_the_parent_and_the_file() {
    let modules = ["gl", "po", "bt"].map(bundled);
    let mut parent = [0; 32];
    for (module, id) in modules.iter().zip(identify(&modules).unwrap()) {
        let file = Digest::of([module.bytes()]);
        parent = Digest::of([[b"lgi-law-v1".as_slice(), &parent, &file.0].concat().as_slice()]).0;
        assert_eq!(id.0, parent);
    }
    let abc = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
    assert_eq!(Digest::of([b"a".as_slice(), b"bc"]).to_string(), abc);
}

#[test]
fn modules_must_refine_one_another_in_order() {
    let error = |names: &[&str]| {
        identify(&names.iter().map(|name| bundled(name)).collect::<Vec<_>>())
            .unwrap_err()
            .to_string()
    };
    assert!(error(&["po"]).starts_with("po refines gl, so it cannot come first"));
    assert_eq!(error(&["gl", "bt"]), "bt refines po, but stands under gl");
    assert_eq!(error(&["gl", "budget"]), "budget is a root, so it cannot stand under gl");
    assert_eq!(error(&[]), "a chain has 1 to 8 modules, and this one has 0");
}

#[test]
fn a_chain_works_at_the_limit_of_depth_and_is_refused_beyond() {
    let level = |n| puppet(&format!("l{n}"), &format!("sent: [deliver({n}), delegate]"));
    let ruling = Agent::under((0..CHAIN_DEPTH).map(level)).send("m");
    assert!(ruling.starts_with("0 deliver(0); 1 deliver(1)") && ruling.ends_with("7 deliver(7)"));
    let deeper = admit((0..=CHAIN_DEPTH).map(level));
    assert!(matches!(deeper, Err(AdmissionError::Chain(ChainError::Depth(9)))));
}

#[test]
fn a_required_setting_must_be_bound_and_binding_changes_the_id() {
    let unbound = bundled("purchasing");
    let error = ENGINE.admit(vec![unbound.clone()], &[]).err().unwrap().to_string();
    assert_eq!(error, "purchasing needs its setting `admin` (authority); `lgi law bind` sets it");

    let (admin, chief) = (key(1).public().to_string(), format!("boss:{}", key(2).public()));
    let bound = unbound.bind(&[("admin", &admin), ("chief", &chief)]).unwrap();
    let chain = ENGINE.admit(vec![bound.clone()], &[]).unwrap();
    assert_ne!(chain.ids(), identify(std::slice::from_ref(&unbound)).unwrap());

    let other = key(3).public().to_string();
    let detour = unbound.bind(&[("chief", &chief), ("admin", &other)]).unwrap();
    assert_eq!(detour.bind(&[("admin", &admin.to_uppercase())]).unwrap().bytes(), bound.bytes());
}

#[test]
fn a_setting_takes_only_values_of_its_kind() {
    let error = |law, name, value| bundled(law).bind(&[(name, value)]).unwrap_err().to_string();
    assert_eq!(
        error("gl", "admn", "x"),
        r#"gl has no setting "admn"; it has admin, certifier, refines, legislator, predecessor, controllers"#
    );
    assert!(error("gl", "admin", "abc").ends_with("a public key of 64 hex digits"));
    assert!(error("purchasing", "chief", "chief").ends_with("as ADDRESS:KEY"));
    assert_eq!(error("probation", "cap", "-1"), "the setting `cap` takes u64, and not -1");
}

#[test]
fn a_module_can_stand_twice_with_its_own_settings_and_private_terms() {
    let draft =
        puppet("twice", "sent: [incr(seen, 1), report(seen(\"_\")), report-setting(n), delegate]");
    let draft = draft.private("seen").setting("above", Kind::Superior, None);
    let module = Module::parse(draft.setting("n", Kind::Value(Shape::Any), None).file()).unwrap();
    let chain = [&[("n", "upper")][..], &[("n", "lower"), ("above", "twice")]]
        .map(|s| module.bind(s).unwrap());
    let mut agent = Agent::under([returning("a", &[])]);
    agent.chain = ENGINE.admit(chain.into(), &[]).unwrap();
    assert_eq!(
        agent.send("m"),
        "0 incr(seen(_), 1); 0 deliver([seen(1)]); 0 deliver(upper); \
         1 incr(seen(_), 1); 1 deliver([seen(1)]); 1 deliver(lower)"
    );
}

#[test]
fn a_legislator_must_sign_the_law_below() {
    let legislator = key(1).public().to_string();
    let root = returning("root", &[]).setting("legislator", Kind::Legislator, Some(&legislator));
    let modules = stack([root, returning("sub", &[])]);
    let ids = identify(&modules).unwrap();
    let admit = |signature: Option<LawSignature>| match ENGINE
        .admit(modules.clone(), signature.as_slice())
    {
        Err(AdmissionError::Chain(error)) => Err(error),
        other => Ok(other.unwrap()),
    };
    let sign = |seed, name, level: usize| Some(LawSignature::new(&key(seed), name, ids[level]));

    assert!(matches!(admit(None), Err(ChainError::Unsigned { .. })));
    assert!(matches!(admit(sign(2, "sub", 1)), Err(ChainError::Unsigned { .. })));
    assert!(matches!(admit(sign(1, "root", 0)), Err(ChainError::Unsigned { .. })));
    assert!(matches!(admit(sign(1, "other", 1)), Err(ChainError::Stray { .. })));
    let forged = sign(2, "sub", 1).map(|s| LawSignature { signer: key(1).public(), ..s });
    assert!(matches!(admit(forged), Err(ChainError::Forged(_))));

    let chain = admit(sign(1, "sub", 1)).unwrap();
    let signed = |name, seed| LawRef::Signed(Signer { name, key: key(seed).public() });
    assert!(chain.lineage().conforms(signed("sub", 1)));
    assert!(
        !chain.lineage().conforms(signed("root", 1)) && !chain.lineage().conforms(signed("sub", 2))
    );
}

#[test]
fn a_law_conforms_to_itself_and_its_superiors_only() {
    let chain = |names: &[&str]| admit(names.iter().map(|name| returning(name, &[]))).unwrap();
    let (root, left, right) =
        (chain(&["root"]), chain(&["root", "left"]), chain(&["root", "right"]));
    let conforms =
        |a: &lgi_engine::Chain, b: &lgi_engine::Chain| a.lineage().conforms(LawRef::Id(b.id()));
    assert!(conforms(&left, &left) && conforms(&left, &root));
    assert!(!conforms(&root, &left) && !conforms(&left, &right));
}

#[test]
fn a_module_is_compiled_once_and_again_only_if_the_cache_is_unusable() {
    let folder = tempfile::tempdir().unwrap();
    let modules = stack([returning("a", &[])]);
    let compilations = |at_once| {
        let engine = Engine::new(Some(folder.path().into())).unwrap();
        std::thread::scope(|threads| {
            (0..at_once)
                .for_each(|_| drop(threads.spawn(|| engine.admit(modules.clone(), &[]).unwrap())));
        });
        engine.compilations()
    };
    assert_eq!(compilations(100), 1);
    assert_eq!(compilations(1), 0);

    let path = fs::read_dir(&folder).unwrap().next().unwrap().unwrap().path();
    let good = fs::read(&path).unwrap();
    let mut flipped = good.clone();
    flipped[good.len() / 2] ^= 1;
    // Whole and with a right checksum, but made by an engine with other settings.
    let foreign = wasmtime::Engine::default().precompile_module(modules[0].bytes()).unwrap();
    let key: Digest = path.file_name().unwrap().to_str().unwrap().parse().unwrap();
    let foreign = [Digest::of([key.0.as_slice(), &foreign]).0.as_slice(), &foreign].concat();
    for damaged in [&good[..good.len() / 2], &[], &flipped, &foreign] {
        fs::write(&path, damaged).unwrap();
        assert_eq!([compilations(1), compilations(1)], [1, 0]);
    }
}

#[test]
fn a_simple_law_is_under_64_kib() {
    assert!(bundled("budget").bytes().len() < 64 * 1024);
}

#[test]
fn only_a_root_names_its_controllers_and_aliases_follow_that() {
    let key = "11".repeat(32);
    let plain = |name| puppet(name, "");
    let federated = |name| plain(name).setting("controllers", Kind::Controllers, Some(&key));
    let alias =
        |address| plain("sub").setting("chief", Kind::Alias, Some(&format!("{address}:{key}")));
    assert!(admit([federated("root"), alias("chief@north")]).unwrap().controllers().is_some());
    for (chain, saying) in [
        ([plain("root"), federated("sub")], "only a root says who certifies"),
        ([federated("root"), federated("sub")], "only a root says who certifies"),
        ([federated("root"), alias("chief")], "must be NAME@CONTROLLER:KEY"),
        ([plain("root"), alias("chief@north")], "must be NAME:KEY"),
    ] {
        let error = admit(chain).err().unwrap().to_string();
        assert!(error.contains(saying), "{error}");
    }
}

#[test]
fn a_module_that_would_take_long_to_compile_is_refused() {
    for (name, shape) in lgi_test_support::strain::SHAPES {
        let parse = |size| Module::parse(lgi_test_support::strain::module(shape, size).file());
        ENGINE.admit(vec![parse(20).unwrap()], &[]).unwrap();
        let size = if name == "live_locals" { 10_000 } else { 150_000 };
        assert!(matches!(parse(size), Err(lgi_engine::ModuleError::TooHard(_))), "{name}");
    }
}
