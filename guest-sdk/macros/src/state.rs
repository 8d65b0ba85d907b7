//! `state = […]` and `open`: the terms that a law keeps, and what it leaves to a subordinate.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::meta::ParseNestedMeta;
use syn::parse::{Parse, ParseStream};
use syn::spanned::Spanned;
use syn::{Error, Ident, LitStr, Path, Result, Token, Type, parenthesized, token};

use crate::{Json, all, list, raw};

/// One item of `state`: a constant, a flag's text, or `COUNTER.of(KeyType)`.
pub(crate) struct Part {
    name: TokenStream,
    key: Option<Type>,
}

impl Parse for Part {
    fn parse(input: ParseStream<'_>) -> Result<Self> {
        let name = match input.parse::<Option<LitStr>>()? {
            Some(flag) => flag.into_token_stream(),
            None => Path::parse_mod_style(input)?.into_token_stream(),
        };
        if input.parse::<Option<Token![.]>>()?.is_none() {
            return Ok(Self { name, key: None });
        }
        let (method, key): (Ident, _);
        method = input.parse()?;
        if method != "of" {
            return Err(Error::new(method.span(), "expected `of`, as in `KEPT.of(Address)`"));
        }
        parenthesized!(key in input);
        Ok(Self { name, key: Some(key.parse()?) })
    }
}

impl Part {
    /// Its functor and the shape of its argument.
    pub(crate) fn kind(&self) -> Json {
        let (part, span) = (self.declared(), self.name.span());
        let shape = quote_spanned!(span=> ::lgi_sdk::__macro_support::shape_of(&#part.0));
        all([raw("["), quote_spanned!(span=> #part.functor()), raw(","), shape, raw("]")])
    }

    /// The pattern of all its terms.
    fn pattern(&self) -> Json {
        let part = self.declared();
        let pattern = quote_spanned!(self.name.span()=> #part.pattern());
        all([raw("\""), quote!(#pattern[0]), quote!(#pattern[1]), raw("\"")])
    }

    fn declared(&self) -> TokenStream {
        let name = &self.name;
        let value = match &self.key {
            Some(key) => quote_spanned!(name.span()=> ::lgi_sdk::Counter::keyed::<#key>(#name)),
            None => name.clone(),
        };
        quote_spanned!(name.span()=> ::lgi_sdk::__macro_support::Declared(#value))
    }

    fn is(&self, other: &Self) -> bool {
        self.name.to_string() == other.name.to_string()
    }
}

/// `open`, with its exceptions.
pub(crate) struct Open {
    pub(crate) span: Span,
    may_send: Vec<LitStr>,
    may_change: Vec<Part>,
}

impl Open {
    pub(crate) fn parse(meta: &ParseNestedMeta<'_>) -> Result<Self> {
        let mut open = Self { span: meta.path.span(), may_send: vec![], may_change: vec![] };
        if meta.input.peek(token::Paren) {
            meta.parse_nested_meta(|meta| {
                match meta.path.require_ident()?.to_string().as_str() {
                    "may_send" => open.may_send.extend(list(&meta)?),
                    "may_change" => open.may_change.extend(list(&meta)?),
                    _ => return Err(meta.error("expected may_send or may_change")),
                }
                Ok(())
            })?;
        }
        Ok(open)
    }

    /// The patterns that it protects.
    pub(crate) fn protects(&self, state: Option<&[Part]>) -> Result<Vec<Json>> {
        let why = "`open` protects the law's state, so list that: `state = [BUDGET, …]`, or \
                   `state = []` if it keeps none";
        let state = state.ok_or_else(|| Error::new(self.span, why))?;
        let is_in = |parts: &[Part], part: &Part| parts.iter().any(|it| it.is(part));
        if let Some(stray) = self.may_change.iter().find(|part| !is_in(state, part)) {
            return Err(Error::new_spanned(&stray.name, "this is not in the law's `state`"));
        }
        Ok(state.iter().filter(|part| !is_in(&self.may_change, part)).map(Part::pattern).collect())
    }

    /// What the SDK holds a subordinate's messages to.
    pub(crate) fn guard(&self, law: &str) -> TokenStream {
        let may_send = &self.may_send;
        quote!(::lgi_sdk::__macro_support::Open { law: #law, may_send: &[#(#may_send),*] })
    }

    /// Constants that fail to compile if an exception is none of the messages of the type `law`.
    pub(crate) fn assertions(&self, law: &Type) -> TokenStream {
        let assertion = |functor: &LitStr| {
            let why = format!("the law has no message with the functor `{}`", functor.value());
            quote_spanned! {functor.span()=>
                const _: () = ::core::assert!(
                    ::lgi_sdk::__macro_support::can_have::<<#law as ::lgi_sdk::Law>::Message>(#functor),
                    "{}",
                    #why,
                );
            }
        };
        self.may_send.iter().map(assertion).collect()
    }
}
