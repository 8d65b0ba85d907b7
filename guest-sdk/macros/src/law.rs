//! `#[law]`: the manifest and the exports.

use std::fmt::Display;
use std::num::NonZero;

use lgi_abi::manifest::{MANIFEST_SECTION, Manifest};
use lgi_abi::name::check_name;
use lgi_abi::{PatternBuf, SyntaxError, TermBuf};
use proc_macro2::{Span, TokenStream};
use quote::{format_ident, quote};
use serde_json::json;
use syn::meta::ParseNestedMeta;
use syn::{
    Error, Expr, FnArg, ImplItem, ItemImpl, LitInt, LitStr, Path, Result, Type, parse_quote,
};

use crate::conserves::{self, Conserved};
use crate::state::{Open, Part};
use crate::{Json, all, list, quoted, raw, separated};

/// Each associated type of `Law`, and the rules that take it.
const ASSOCIATED_TYPES: [(&str, &[&str]); 4] = [
    ("Message", &["sent", "arrived", "arrived_from_outside", "exception"]),
    ("Attribute", &["certified", "certified_other"]),
    ("Obligation", &["obligation_due"]),
    ("Goal", &["goal"]),
];

/// The attribute's arguments.
#[derive(Default)]
pub(crate) struct Preamble {
    manifest: Manifest,
    open: Option<Open>,
    state: Option<Vec<Part>>,
    conserves: Vec<Conserved>,
    settings: Vec<Expr>,
    invariants: Vec<Path>,
}

impl Preamble {
    pub(crate) fn parse(&mut self, meta: &ParseNestedMeta<'_>) -> Result<()> {
        let manifest = &mut self.manifest;
        match meta.path.require_ident()?.to_string().as_str() {
            "name" => manifest.name = name(meta)?,
            "version" => {
                let version: NonZero<u32> = meta.value()?.parse::<LitInt>()?.base10_parse()?;
                manifest.version = version.get();
            }
            "refines" => manifest.refines = Some(name(meta)?),
            "fuel" => manifest.fuel = Some(meta.value()?.parse::<LitInt>()?.base10_parse()?),
            "closed" => manifest.closed = true,
            "open" if self.open.is_some() => return Err(meta.error("`open` is given twice")),
            "open" => self.open = Some(Open::parse(meta)?),
            "state" => self.state.get_or_insert_default().extend(list(meta)?),
            "conserves" => self.conserves.push(Conserved::parse(meta)?),
            "protects" => manifest.protects.extend(strings(meta, protected)?.concat()),
            "initial" => manifest.initial.extend(strings(meta, str::parse)?),
            "private" => manifest.private.extend(strings(meta, private)?),
            "grants" => {
                manifest.grants.append(&mut strings(meta, |p| serde_json::from_value(p.into()))?)
            }
            "settings" => self.settings.extend(list(meta)?),
            "invariants" => self.invariants.extend(list(meta)?),
            _ => {
                let keys = "name, version, refines, fuel, closed, open, state, conserves, protects, \
                            private, initial, grants, settings or invariants";
                return Err(meta.error(format!("expected {keys}")));
            }
        }
        Ok(())
    }

    fn check(&self) -> Result<()> {
        let Manifest { name, closed, grants, .. } = &self.manifest;
        let fail = |why| Err(Error::new(Span::call_site(), why));
        match &self.open {
            _ if name.is_empty() => fail(r#"a law needs a name: #[law(name = "…")]"#),
            Some(open) if *closed => {
                Err(Error::new(open.span, "a law is `open` or `closed`, and not both"))
            }
            _ if *closed && !grants.is_empty() => {
                fail("a `closed` law has no subordinate to grant anything to")
            }
            _ => conserves::check(&self.conserves),
        }
    }

    fn to_json(&self) -> Result<Json> {
        let Manifest { name, version, refines, fuel, private, initial, grants, .. } =
            &self.manifest;
        let Manifest { closed, migrates, protects, .. } = &self.manifest;
        let conserves: Vec<_> = self.conserves.iter().map(Conserved::to_json).collect();
        let names = self.invariants.iter().filter_map(|path| path.segments.last());
        let invariants: Vec<_> =
            names.map(|last| last.ident.to_string().replace('_', " ")).collect();
        let known = json!({
            "abi": lgi_abi::VERSION, "name": name, "version": version, "refines": refines, "fuel": fuel,
            "closed": closed, "migrates": migrates, "conserves": conserves,
            "private": private, "initial": initial, "grants": grants, "invariants": invariants,
        });
        let known = known.to_string();
        let mut protects: Vec<_> = protects.iter().map(|it| quoted(&it.to_string())).collect();
        if let Some(open) = &self.open {
            protects.extend(open.protects(self.state.as_deref())?);
        }
        let state = self
            .state
            .iter()
            .map(|parts| separated(r#","state":{"one-of":["#, parts.iter().map(Part::kind), "]}"));
        let settings = self.settings.iter().map(|setting| {
            let keys = [r#"{"name":"#, r#","kind":"#, r#","default":"#].into_iter().enumerate();
            let parts =
                keys.flat_map(|(at, key)| [raw(key), quote!((#setting).declaration()[#at])]);
            all(parts.chain([raw("}")]))
        });
        let implied = ["legislator", "predecessor"].into_iter();
        let implied = implied.chain(refines.is_none().then_some("controllers"));
        let implied = implied.map(|kind| raw(&format!(r#"{{"name":"{kind}","kind":"{kind}"}}"#)));
        Ok(all([
            raw(known.strip_suffix('}').unwrap_or_default()),
            separated(r#","protects":["#, protects, "]"),
            all(state),
            separated(r#","settings":["#, settings.chain(implied), "]"),
            raw(r#","messages":"#),
            quote!(<<Self as ::lgi_sdk::Law>::Message as ::lgi_sdk::Decode>::SHAPE),
            raw(r#","attributes":"#),
            quote!(<<Self as ::lgi_sdk::Law>::Attribute as ::lgi_sdk::Decode>::SHAPE),
            raw(r#","obligations":"#),
            quote!(<<Self as ::lgi_sdk::Law>::Obligation as ::lgi_sdk::Decode>::SHAPE),
            raw("}"),
        ]))
    }
}

pub(crate) fn expand(mut preamble: Preamble, mut law: ItemImpl) -> Result<TokenStream> {
    let version = preamble.manifest.version.max(1);
    preamble.manifest.version = version;
    preamble.manifest.migrates = rule(&law, "migrate").is_some();
    check_version(version, &law)?;
    preamble.check()?;
    law.items.push(parse_quote!(const VERSION: u32 = #version;));
    if let Some(guard) = preamble.open.as_ref().map(|it| it.guard(&preamble.manifest.name)) {
        law.items.push(parse_quote! {
            const OPEN: ::core::option::Option<::lgi_sdk::__macro_support::Open> =
                ::core::option::Option::Some(#guard);
        });
    }
    for (name, rules) in ASSOCIATED_TYPES {
        if !law.items.iter().any(|item| matches!(item, ImplItem::Type(t) if t.ident == name)) {
            let name = format_ident!("{name}");
            let taken = law.items.iter().find_map(|item| argument(item, rules)).cloned();
            let taken = taken.unwrap_or_else(|| parse_quote!(::lgi_sdk::Nothing));
            law.items.push(parse_quote!(type #name = #taken;));
        }
    }
    let (this, invariants, manifest) = (&law.self_ty, &preamble.invariants, preamble.to_json()?);
    let quantities = preamble.conserves.iter().map(Conserved::constant);
    let assertions = preamble.open.as_ref().map(|open| open.assertions(this));
    Ok(quote! {
        #law

        #(impl #this { #quantities })*

        #assertions

        impl ::lgi_sdk::__macro_support::Exported for #this {
            const MANIFEST: ::lgi_sdk::__macro_support::Json = #manifest;
            const INVARIANTS: &'static [::lgi_sdk::Invariant] = &[#(#invariants),*];
        }

        const _: () = {
            const JSON: ::lgi_sdk::__macro_support::Json =
                <#this as ::lgi_sdk::__macro_support::Exported>::MANIFEST;

            #[cfg_attr(target_family = "wasm", unsafe(link_section = #MANIFEST_SECTION))]
            #[used]
            static MANIFEST: [u8; JSON.size()] = JSON.to_array();

            #[cfg(target_family = "wasm")]
            type Export = ::lgi_sdk::__macro_support::Export<#this>;
            #[cfg(target_family = "wasm")]
            ::lgi_sdk::__macro_support::bindings::__export_law!(
                Export with_types_in ::lgi_sdk::__macro_support::bindings
            );
        };
    })
}

/// Either slip would show only once the law was upgraded.
fn check_version(version: u32, law: &ItemImpl) -> Result<()> {
    match (version, rule(law, "translate"), rule(law, "migrate")) {
        (1, Some(idle), _) | (1, _, Some(idle)) => {
            let why = "this is never called at version 1; raise it with #[law(version = 2)]";
            Err(Error::new_spanned(idle, why))
        }
        (2.., None, _) => {
            let why = "say what becomes of a lower version's messages and obligations: add \
                       `fn translate(version: u32, term: Term) -> Option<Term>`";
            Err(Error::new(Span::call_site(), why))
        }
        _ => Ok(()),
    }
}

fn rule<'a>(law: &'a ItemImpl, name: &str) -> Option<&'a ImplItem> {
    law.items.iter().find(|item| matches!(item, ImplItem::Fn(rule) if rule.sig.ident == name))
}

/// The type of the argument after the context, if `item` is one of these rules.
fn argument<'a>(item: &'a ImplItem, rules: &[&str]) -> Option<&'a Type> {
    let ImplItem::Fn(rule) = item else { return None };
    let Some(FnArg::Typed(argument)) = rule.sig.inputs.iter().nth(1) else { return None };
    rules.iter().any(|name| rule.sig.ident == name).then_some(&argument.ty)
}

/// A bare name also covers the terms that have it for their functor. To take `"budget"` for the
/// atom alone would leave `budget(100)` open, and nothing would show it.
fn protected(text: &str) -> std::result::Result<Vec<PatternBuf>, SyntaxError> {
    let mut patterns = vec![text.parse()?];
    if text.parse::<TermBuf>().is_ok_and(|term| term.as_term().as_text().is_some()) {
        patterns.push(format!("{text}(_)").parse()?);
    }
    Ok(patterns)
}

fn private(text: &str) -> std::result::Result<String, &'static str> {
    let name = text.strip_suffix("(_)").unwrap_or(text).parse::<TermBuf>().ok();
    let name = name.as_ref().and_then(|name| name.as_term().as_text()).map(str::to_owned);
    name.ok_or(r#"terms are private by their functor alone, such as "secret""#)
}

fn name(meta: &ParseNestedMeta<'_>) -> Result<String> {
    let name: LitStr = meta.value()?.parse()?;
    check_name(&name.value()).map_err(|error| Error::new(name.span(), error))?;
    Ok(name.value())
}

/// A list of strings, each read by `read`, whose error then points at the string.
fn strings<T, E: Display>(
    meta: &ParseNestedMeta<'_>,
    read: impl Fn(&str) -> std::result::Result<T, E>,
) -> Result<Vec<T>> {
    let read = |text: &LitStr| read(&text.value()).map_err(|error| Error::new(text.span(), error));
    list(meta)?.iter().map(read).collect()
}
