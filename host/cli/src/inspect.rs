//! `lgi law inspect`.

use std::collections::BTreeMap;
use std::fmt::Display;

use anyhow::Result;
use lgi_abi::manifest::{Declaration, Shape};
use lgi_engine::{Bound, Module};
use lgi_protocol::limits::COMPILE_EFFORT;
use serde_json::json;

use crate::output::{Output, Status, table};

pub(crate) fn show(out: Output, module: &Module) -> Result<Status> {
    let manifest = module.manifest();
    let bytes = module.bytes().len();
    let rows = [
        ("name", lines([module.name()])),
        ("version", lines([manifest.version])),
        ("refines", lines([module.refines().unwrap_or("nothing: it is a root")])),
        (
            "file",
            lines([format!("{bytes} bytes, ABI {}, SHA-256 {}", manifest.abi, module.digest())]),
        ),
        ("effort", lines([format!("{} to compile, of at most {COMPILE_EFFORT}", module.effort())])),
        ("fuel", lines([module.fuel()])),
        ("closed", lines(manifest.closed.then_some("no law may refine it"))),
        ("state", manifest.state.iter().flat_map(Shape::alternatives).collect()),
        ("conserves", lines(&manifest.conserves)),
        ("protects", lines(&manifest.protects)),
        ("private", lines(&manifest.private)),
        ("initial", lines(&manifest.initial)),
        ("grants", lines(&manifest.grants)),
        ("settings", lines(module.settings().map(setting))),
        ("messages", manifest.messages.alternatives()),
        ("attributes", manifest.attributes.alternatives()),
        ("invariants", lines(&manifest.invariants)),
    ];
    let values =
        module.settings().map(|(setting, value)| (&setting.name, value.map(Bound::to_term)));
    let settings: BTreeMap<_, _> = values.collect();
    let json = json!({ "bytes": bytes, "effort": module.effort(), "sha256": module.digest(), "manifest": manifest, "settings": settings });
    out.show(&json, table(&rows))
}

fn setting((Declaration { name, kind, .. }, value): (&Declaration, Option<&Bound>)) -> String {
    match value {
        Some(value) => format!("{name} ({kind}) = {value}"),
        None if kind.is_required() => format!("{name} ({kind}) must be bound"),
        None => format!("{name} ({kind}) may be bound"),
    }
}

fn lines(items: impl IntoIterator<Item: Display>) -> Vec<String> {
    items.into_iter().map(|item| item.to_string()).collect()
}
