//! `#[derive(Term)]`.

use lgi_abi::term::key_order;
use proc_macro2::{Literal, TokenStream};
use quote::{ToTokens, format_ident, quote};
use syn::ext::IdentExt;
use syn::{Attribute, Data, DataEnum, DeriveInput, Error, Fields, Ident, LitStr, Member, Result};

use crate::{Json, all, quoted, raw, separated};

/// The bodies of the two `impl`s.
struct Codec {
    encode: TokenStream,
    decode: TokenStream,
    shape: Json,
    forms: Vec<TokenStream>,
}

pub(crate) fn expand(item: &DeriveInput) -> Result<TokenStream> {
    let Codec { encode, decode, shape, forms } = match &item.data {
        _ if !item.generics.params.is_empty() => {
            let message = "a term takes no parameters; to borrow text, use `Text`";
            return Err(Error::new_spanned(&item.generics, message));
        }
        Data::Enum(data) => enumeration(&item.ident, data)?,
        Data::Struct(data) if !data.fields.is_empty() => {
            let payload = Payload::new(&data.fields)?;
            let (members, encode, decode) =
                (payload.members(), payload.encode(), payload.decode(&quote!(Self)));
            let encode = quote!(let Self #members = self; #encode);
            Codec { encode, decode, shape: payload.shape(&item.ident), forms: Vec::new() }
        }
        _ => {
            return Err(Error::new(item.ident.span(), "a term is an enum or a struct with fields"));
        }
    };
    let name = &item.ident;
    Ok(quote! {
        #[automatically_derived]
        impl ::lgi_sdk::Encode for #name {
            fn encode(&self, out: &mut ::lgi_sdk::Writer) {
                #encode
            }
        }

        #[automatically_derived]
        impl ::lgi_sdk::Decode for #name {
            const SHAPE: ::lgi_sdk::__macro_support::Json = #shape;
            const FORMS: &'static [(&'static str, &'static str)] = &[#(#forms),*];

            fn decode(term: ::lgi_sdk::Term) -> ::core::option::Option<Self> {
                #decode
            }
        }
    })
}

fn enumeration(owner: &Ident, data: &DataEnum) -> Result<Codec> {
    let (mut encoders, mut decoders, mut shapes, mut forms) = (vec![], vec![], vec![], vec![]);
    for variant in &data.variants {
        let (ident, name) = (&variant.ident, term_name(&variant.ident, &variant.attrs)?);
        let bytes = Literal::byte_string(name.as_bytes());
        let (shape, form) = if variant.fields.is_empty() {
            encoders.push(quote!(Self::#ident {} => out.text(#name)));
            decoders.push(quote! {
                if split.1.is_none() && split.0 == #bytes {
                    return Some(Self::#ident {});
                }
            });
            (raw("null"), name.clone())
        } else {
            let payload = Payload::new(&variant.fields)?;
            let (members, encode) = (payload.members(), payload.encode());
            let decode = payload.decode(&quote!(Self::#ident));
            encoders.push(quote!(Self::#ident #members => { out.functor(#name); #encode }));
            decoders.push(quote! {
                if let (Some(term), true) = (split.1, split.0 == #bytes) {
                    let decode = || { #decode };
                    if let Some(value) = decode() {
                        return Some(value);
                    }
                }
            });
            (payload.shape(owner), format!("{name}({})", payload.form()))
        };
        shapes.push(separated("[", [quoted(&name), shape], "]"));
        forms.push(quote!((#name, #form)));
    }
    Ok(Codec {
        encode: quote!(match self { #(#encoders,)* }),
        decode: quote!(let split = term.split_bytes()?; #(#decoders)* None),
        shape: separated(r#"{"one-of":["#, shapes, "]}"),
        forms,
    })
}

/// The fields of a struct or a variant, in the order they are declared.
struct Payload<'a> {
    fields: Vec<Field<'a>>,
    layout: Layout,
}

#[derive(Clone, Copy)]
enum Layout {
    /// One unnamed field, which is the term.
    Transparent,
    List,
    Object,
}

struct Field<'a> {
    member: Member,
    binding: Ident,
    key: String,
    ty: &'a syn::Type,
}

impl<'a> Payload<'a> {
    fn new(declared: &'a Fields) -> Result<Self> {
        let mut fields: Vec<Field<'_>> = Vec::new();
        for (index, (field, member)) in declared.iter().zip(declared.members()).enumerate() {
            let key = field.ident.as_ref().map(|ident| term_name(ident, &field.attrs));
            let key = key.transpose()?.unwrap_or_else(|| index.to_string());
            if fields.iter().any(|earlier| earlier.key == key) {
                return Err(Error::new_spanned(field, format!("two fields are named `{key}`")));
            }
            fields.push(Field {
                member,
                binding: format_ident!("field{index}"),
                key,
                ty: &field.ty,
            });
        }
        let layout = match declared {
            Fields::Named(_) => Layout::Object,
            _ if fields.len() == 1 => Layout::Transparent,
            _ => Layout::List,
        };
        Ok(Self { fields, layout })
    }

    /// A pattern that binds every field.
    fn members(&self) -> TokenStream {
        let members = self.each(|Field { member, binding, .. }| quote!(#member: #binding));
        quote!({ #(#members),* })
    }

    fn encode(&self) -> TokenStream {
        let count = self.fields.len();
        let values =
            self.each(|Field { binding, .. }| quote!(::lgi_sdk::Encode::encode(#binding, out);));
        match self.layout {
            Layout::Transparent => quote!(#(#values)*),
            Layout::List => quote!(out.list(#count); #(#values)*),
            Layout::Object => {
                let mut sorted: Vec<_> = self.fields.iter().collect();
                sorted.sort_by(|a, b| key_order(&a.key, &b.key));
                let fields = sorted.iter().map(|Field { key, binding, .. }| {
                    quote!(::lgi_sdk::__macro_support::field(out, #key, #binding);)
                });
                quote!(out.object(#count); #(#fields)*)
            }
        }
    }

    fn decode(&self, constructor: &TokenStream) -> TokenStream {
        let keys = self.each(|field| field.key.clone());
        let terms = match self.layout {
            Layout::Transparent => quote!([term]),
            Layout::List => quote!(::lgi_sdk::__macro_support::items(term)?),
            Layout::Object => quote!(::lgi_sdk::__macro_support::fields(term, [#(#keys),*])?),
        };
        let bindings = self.each(|field| field.binding.clone());
        let members = self.each(
            |Field { member, binding, .. }| quote!(#member: ::lgi_sdk::Decode::decode(#binding)?),
        );
        quote!(let [#(#bindings),*] = #terms; Some(#constructor { #(#members),* }))
    }

    fn shape(&self, owner: &Ident) -> Json {
        let shape = |Field { ty, .. }: &Field<'_>| {
            // A shape is a constant, which cannot contain itself.
            let text = ty.to_token_stream().to_string();
            let mut words = text.split(|c: char| c != '_' && !c.is_alphanumeric());
            if words.any(|word| owner == word || word == "Self") {
                return quoted("any");
            }
            quote!(<#ty as ::lgi_sdk::Decode>::SHAPE)
        };
        let entry = |field: &Field<'_>| all([quoted(&field.key), raw(":"), shape(field)]);
        match self.layout {
            Layout::Transparent => all(self.each(shape)),
            Layout::List => separated(r#"{"tuple":["#, self.each(shape), "]}"),
            Layout::Object => separated(r#"{"record":{"#, self.each(entry), "}}"),
        }
    }

    /// How to write the fields, for the refusal of a term that does not fit.
    fn form(&self) -> String {
        let form = |Field { key, ty, .. }: &Field<'_>| {
            let ty = ty.to_token_stream().to_string().replace(' ', "");
            if matches!(self.layout, Layout::Object) { format!("{key}: {ty}") } else { ty }
        };
        self.each(form).join(", ")
    }

    fn each<T>(&self, make: impl Fn(&Field<'a>) -> T) -> Vec<T> {
        self.fields.iter().map(make).collect()
    }
}

/// The name in `#[term(name = "…")]`, or else the identifier in kebab case.
fn term_name(ident: &Ident, attributes: &[Attribute]) -> Result<String> {
    let mut name = String::new();
    for c in ident.unraw().to_string().chars() {
        if c == '_' || (c.is_uppercase() && !name.is_empty()) {
            name.push('-');
        }
        name.extend(c.to_lowercase().filter(|&c| c != '_'));
    }
    for attribute in attributes.iter().filter(|attribute| attribute.path().is_ident("term")) {
        attribute.parse_nested_meta(|meta| {
            if !meta.path.is_ident("name") {
                return Err(meta.error(r#"expected name = "…""#));
            }
            name = meta.value()?.parse::<LitStr>()?.value();
            Ok(())
        })?;
    }
    Ok(name)
}
