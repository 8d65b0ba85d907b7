//! `conserves(…)`: a quantity, and the constant by which the law's rules name it.

use std::num::NonZero;

use lgi_abi::manifest::{Manifest, Shape};
use lgi_abi::quantity::{Measure, Quantity};
use proc_macro2::{Span, TokenStream};
use quote::quote;
use serde_json::{Value, json};
use syn::ext::IdentExt;
use syn::meta::ParseNestedMeta;
use syn::{Error, Ident, LitInt, LitStr, Result, Token};

use crate::list;

const EXAMPLE: &str = r#"conserves(money, held = ["budget(N)"], carried = ["pay(N)"])"#;

/// One quantity, as its author wrote it.
pub(crate) struct Conserved {
    ident: Ident,
    factor: u32,
    held: Vec<LitStr>,
    obligations: Vec<LitStr>,
    carried: Vec<LitStr>,
}

impl Conserved {
    pub(crate) fn parse(meta: &ParseNestedMeta<'_>) -> Result<Self> {
        let unnamed = || meta.error(format!("start with the quantity's name: {EXAMPLE}"));
        let (mut ident, mut factor) = (None, NonZero::<u32>::MIN);
        let (mut held, mut obligations, mut carried) = (vec![], vec![], vec![]);
        let patterns = |meta: &ParseNestedMeta<'_>| {
            let wanted = r#"expected a list of patterns in quotes, such as ["budget(N)"]"#;
            list::<LitStr>(meta).map_err(|error| Error::new(error.span(), wanted))
        };
        meta.parse_nested_meta(|meta| {
            let key = meta.path.require_ident()?;
            match key.to_string().as_str() {
                _ if ident.is_none() && meta.input.peek(Token![=]) => return Err(unnamed()),
                _ if ident.is_none() => ident = Some(key.unraw()),
                "held" => held.extend(patterns(&meta)?),
                "obligations" => obligations.extend(patterns(&meta)?),
                "carried" => carried.extend(patterns(&meta)?),
                "factor" => {
                    let number = meta.value()?.parse::<LitInt>()?;
                    let zero = || Error::new(number.span(), "a factor is at least 1");
                    factor = NonZero::new(number.base10_parse()?).ok_or_else(zero)?;
                }
                _ => return Err(meta.error("expected held, obligations, carried or factor")),
            }
            Ok(())
        })?;
        let ident = ident.ok_or_else(unnamed)?;
        Ok(Self { ident, factor: factor.get(), held, obligations, carried })
    }

    /// What the manifest says of it.
    pub(crate) fn to_json(&self) -> Value {
        let texts = |patterns: &[LitStr]| patterns.iter().map(LitStr::value).collect::<Vec<_>>();
        json!({
            "name": self.name(), "factor": self.factor, "held": texts(&self.held),
            "obligations": texts(&self.obligations), "carried": texts(&self.carried),
        })
    }

    /// An associated constant of the law: `MONEY` for `money`.
    pub(crate) fn constant(&self) -> TokenStream {
        let constant = Ident::new(&self.ident.to_string().to_uppercase(), self.ident.span());
        let name = self.name();
        quote! {
            #[allow(dead_code, reason = "a law need neither mint nor burn")]
            pub(crate) const #constant: ::lgi_sdk::Quantity = ::lgi_sdk::Quantity::declared(#name);
        }
    }

    fn name(&self) -> String {
        self.ident.to_string().replace('_', "-")
    }
}

/// Runs the host's check after each pattern, so that an error points at the one that brought it.
/// The law's types are not known here, and `lgi law build` checks the patterns against those.
pub(crate) fn check(quantities: &[Conserved]) -> Result<()> {
    type Place = fn(&mut Quantity) -> &mut Vec<Measure>;

    let mut manifest =
        Manifest { messages: Shape::Any, obligations: Shape::Any, ..Manifest::default() };
    for conserved @ Conserved { ident, held, obligations, carried, .. } in quantities {
        let mut quantity = Quantity { name: conserved.name(), ..Quantity::default() };
        if held.is_empty() && obligations.is_empty() {
            check_with(&manifest, &quantity, ident.span())?;
        }
        let places: [(_, Place); 3] = [
            (held, |it| &mut it.held),
            (obligations, |it| &mut it.obligations),
            (carried, |it| &mut it.carried),
        ];
        for (patterns, place) in places {
            for pattern in patterns {
                let measure = pattern.value().parse::<Measure>();
                place(&mut quantity).push(measure.map_err(|why| Error::new(pattern.span(), why))?);
                check_with(&manifest, &quantity, pattern.span())?;
            }
        }
        manifest.conserves.push(quantity);
    }
    Ok(())
}

fn check_with(manifest: &Manifest, quantity: &Quantity, span: Span) -> Result<()> {
    let mut manifest = manifest.clone();
    manifest.conserves.push(quantity.clone());
    manifest.check_quantities().map_err(|why| Error::new(span, why))
}
