//! Terms, scenarios, manifests and certificates.

use std::path::Path;
use std::sync::LazyLock;

use lgi_abi::manifest::SETTINGS_SECTION;
use lgi_abi::{Pattern, PatternBuf, Term, TermBuf};
use lgi_check::Runner;
use lgi_engine::{Engine, Module};
use lgi_protocol::{Certificate, Claims, Digest, Maker, SecretKey, X509, text};
use lgi_test_support::{Draft, handmade};

use crate::files;

const NOTATIONS: [&str; 4] = [
    "order(specs: gloves, payment: 60)",
    r#"{"a": [1, -9223372036854775808, 18446744073709551615, 1.5e300, -0.0], "": null}"#,
    r#"["tab\t nul\u0000 \ud83d\ude42 東京", true, "true", f(), "a b"(x), ticket(t1, 60)]"#,
    "row(_, [_, {k: _}])",
];

/// What is read is written so that it reads the same, in the notation and in JSON.
pub(crate) fn notation(input: &[u8]) {
    let Ok(text) = str::from_utf8(input) else { return };
    match text.parse::<PatternBuf>() {
        Ok(pattern) => term(pattern.as_pattern().as_bytes()),
        Err(error) => assert!(text.is_char_boundary(error.offset)),
    }
}

pub(crate) fn notations() -> Vec<Vec<u8>> {
    NOTATIONS.map(Vec::from).into()
}

/// The same from the bytes of a term. Those that are none can be read without a panic.
pub(crate) fn term(input: &[u8]) {
    let (term, pattern) = (Term::from_bytes(input), Pattern::from_bytes(input));
    let _ = (term.value(), term.split(), term.last_integer(), pattern.around_wildcard());
    let matches_itself = pattern.matches(term) && pattern.passes(pattern);
    if pattern.check().is_ok() {
        assert!(matches_itself);
        assert_eq!(pattern.to_string().parse(), Ok(PatternBuf::from(pattern)));
    }
    if term.check().is_ok() {
        let json = serde_json::to_string(&TermBuf::from(term)).unwrap();
        assert_eq!(serde_json::from_str::<TermBuf>(&json).unwrap(), term.into());
    }
}

pub(crate) fn terms() -> Vec<Vec<u8>> {
    NOTATIONS.map(|it| it.parse::<PatternBuf>().unwrap().as_pattern().as_bytes().to_vec()).into()
}

/// A flaw is at a line that there is.
pub(crate) fn scenario(input: &[u8]) {
    static RUNNER: LazyLock<Runner> = LazyLock::new(|| Runner::new(None).unwrap());
    // With a slash it could name any file.
    let Some(text) = text::decode(input).ok().filter(|text| !text.contains('/')) else { return };
    if let Err(flaw) = RUNNER.run(&text, Path::new("no-such-folder")) {
        assert!((1..=text.lines().count().max(1)).contains(&flaw.line), "{flaw}");
    }
}

pub(crate) fn scenarios() -> Vec<Vec<u8>> {
    ["laws/budget", "laws/recovery", "laws/purchasing"].map(|it| files(it, ".scenario")).concat()
}

/// A manifest, and after a NUL the settings. One that is taken can be used.
pub(crate) fn manifest(input: &[u8]) {
    static ENGINE: LazyLock<Engine> = LazyLock::new(|| Engine::new(None).unwrap());
    static EMPTY: LazyLock<Draft> = LazyLock::new(|| {
        handmade("law", r#"(func (export "audit") (param i32 i32) (result i32) i32.const 0)"#, "")
    });
    let mut parts = input.splitn(2, |&byte| byte == 0);
    let mut file = EMPTY.file_with(&[parts.next().unwrap()]);
    if let Some(settings) = parts.next() {
        file.push(0);
        // Postcard's lengths are Wasm's.
        let mut section = Vec::new();
        lgi_abi::encode(&SETTINGS_SECTION, &mut section);
        lgi_abi::encode(&[&section, settings].concat(), &mut file);
    }
    let Ok(module) = Module::parse(file) else { return };
    let rebound = module.bind(&[]).unwrap();
    assert!(rebound.settings().eq(module.settings()));
    if let Ok(chain) = ENGINE.admit_draft(vec![module]) {
        drop(chain.initial_state());
        terms().iter().for_each(|term| _ = chain.is_secret(Term::from_bytes(term)));
    }
}

pub(crate) fn manifests() -> Vec<Vec<u8>> {
    let key = "11".repeat(32);
    let settings =
        format!(r#"{{"admin": "{key}", "chief": "chief:{key}", "vendors": "endpoints"}}"#);
    let seed = |name| {
        let module = Module::parse(lgi_laws::get(name).unwrap()).unwrap();
        serde_json::to_vec(module.manifest()).unwrap()
    };
    let mut seeds = Vec::from(["budget", "gl", "po", "secpal", "purchasing"].map(seed));
    seeds.push([&seed("purchasing"), b"\0".as_slice(), settings.as_bytes()].concat());
    seeds
}

/// In JSON or as links carry it. No change to one makes another that is good.
pub(crate) fn certificate(input: &[u8]) {
    static GENUINE: LazyLock<Vec<Certificate>> = LazyLock::new(genuine);
    drop(str::from_utf8(input).map(X509::authority));
    let read = serde_json::from_slice(input).ok().or_else(|| lgi_abi::decode(&mut &*input));
    let Some(certificate): Option<Certificate> = read else { return };
    let json = serde_json::to_vec(&certificate).unwrap();
    assert_eq!(serde_json::from_slice::<Certificate>(&json).unwrap(), certificate);
    drop(certificate.controller());
    if certificate.check(1_900_000_000_000).is_ok() {
        assert!(GENUINE.iter().any(|it| it.digest() == certificate.digest()), "{certificate:?}");
    }
}

pub(crate) fn certificates() -> Vec<Vec<u8>> {
    let spellings = |certificate: &Certificate| {
        let mut bytes = Vec::new();
        lgi_abi::encode(certificate, &mut bytes);
        [bytes, serde_json::to_vec(certificate).unwrap()]
    };
    genuine().iter().flat_map(spellings).collect()
}

fn genuine() -> Vec<Certificate> {
    let key = SecretKey::from_seed(Digest([1; 32]));
    let claims = Claims {
        subject: key.public(),
        attributes: vec!["controller(north)".parse().unwrap()],
        expires: u64::MAX,
        once_for: Some("ann@north".into()),
        serial: Digest([2; 32]),
        maker: Some(Maker { agent: "bob".into(), law: lgi_abi::LawId([3; 32]) }),
    };
    let imported = serde_json::from_str(include_str!("x509.cert")).unwrap();
    vec![Certificate::issue(&key, claims), imported]
}
