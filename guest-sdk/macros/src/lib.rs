//! The macros of `lgi-sdk`, which documents them. Use them through that crate.

mod conserves;
mod law;
mod state;
mod term;

use proc_macro::TokenStream;
use quote::quote;
use syn::meta::ParseNestedMeta;
use syn::parse::Parse;
use syn::{Token, bracketed, parse_macro_input};

/// See `lgi_sdk::law`.
#[proc_macro_attribute]
pub fn law(arguments: TokenStream, item: TokenStream) -> TokenStream {
    let mut preamble = law::Preamble::default();
    let parser = syn::meta::parser(|meta| preamble.parse(&meta));
    parse_macro_input!(arguments with parser);
    let expanded = law::expand(preamble, parse_macro_input!(item));
    expanded.unwrap_or_else(syn::Error::into_compile_error).into()
}

/// See `lgi_sdk::Term`.
#[proc_macro_derive(Term, attributes(term))]
pub fn term(item: TokenStream) -> TokenStream {
    term::expand(&parse_macro_input!(item)).unwrap_or_else(syn::Error::into_compile_error).into()
}

/// The value of `key = [a, b]`.
fn list<T: Parse>(meta: &ParseNestedMeta<'_>) -> syn::Result<Vec<T>> {
    let (value, items);
    value = meta.value()?;
    bracketed!(items in value);
    Ok(items.parse_terminated(T::parse, Token![,])?.into_iter().collect())
}

/// A constant expression that is a piece of the manifest's JSON.
type Json = proc_macro2::TokenStream;

fn raw(text: &str) -> Json {
    quote!(::lgi_sdk::__macro_support::Json::Raw(#text))
}

fn quoted(text: &str) -> Json {
    quote!(::lgi_sdk::__macro_support::Json::String(#text))
}

fn all(pieces: impl IntoIterator<Item = Json>) -> Json {
    let pieces = pieces.into_iter();
    quote!(::lgi_sdk::__macro_support::Json::All(&[#(#pieces),*]))
}

/// The pieces with commas between them, inside `open` and `close`.
fn separated(open: &str, pieces: impl IntoIterator<Item = Json>, close: &str) -> Json {
    let pieces = pieces.into_iter().flat_map(|piece| [raw(","), piece]).skip(1);
    all([raw(open)].into_iter().chain(pieces).chain([raw(close)]))
}
