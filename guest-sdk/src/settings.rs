//! What a law leaves for `lgi law bind` to fill in.
//!
//! A law declares a setting by listing its constant in `#[law(settings = […])]`. To use an
//! authority, alias or portal of a superior, it makes a constant of that name and does not list it.

use std::marker::PhantomData;

use crate::manifest::Json;
use crate::state::Source;
use crate::{Decode, Lookup, PublicKey};

macro_rules! named {
    ($(#[$doc:meta])* $name:ident, $kind:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug)]
        pub struct $name(pub(crate) &'static str);

        impl $name {
            /// The setting of this name.
            pub const fn new(name: &'static str) -> Self {
                Self(name)
            }

            #[doc(hidden)]
            pub const fn declaration(&self) -> [Json; 3] {
                [Json::String(self.0), Json::String($kind), Json::Raw("null")]
            }
        }
    };
}

named!(
    /// A key whose certificates the law accepts. It must be bound.
    Authority, "authority"
);
named!(
    /// One particular agent: an address, and the key that its actor must have proved. It must be
    /// bound.
    Alias, "alias"
);
named!(
    /// Another law. While it is unbound no agent conforms to it, and a forward to it is refused.
    Portal, "portal"
);
named!(
    /// The name of the law that this one refines, for a module that may stand under several laws or
    /// under itself. While it is unbound, `refines` holds.
    Superior, "superior"
);

impl Alias {
    pub(crate) fn names(self, from: &impl Source, address: &str, key: Option<PublicKey>) -> bool {
        key.map(|key| lgi_abi::Setting::Alias { address, key }) == Some(from.required(self.0))
    }
}

/// A value of the law's own choosing. It must be bound unless it has a default.
#[derive(Debug)]
pub struct Setting<T> {
    name: &'static str,
    default: Option<&'static str>,
    value: PhantomData<fn() -> T>,
}

impl<T: Decode> Setting<T> {
    const KIND: Json = Json::All(&[Json::Raw(r#"{"value":"#), T::SHAPE, Json::Raw("}")]);

    /// The setting of this name.
    pub const fn new(name: &'static str) -> Self {
        Self { name, default: None, value: PhantomData }
    }

    /// Gives it a default, written in the notation.
    pub const fn or(self, default: &'static str) -> Self {
        Self { default: Some(default), ..self }
    }

    #[doc(hidden)]
    pub const fn declaration(&self) -> [Json; 3] {
        let default = match self.default {
            Some(default) => Json::String(default),
            None => Json::Raw("null"),
        };
        [Json::String(self.name), Self::KIND, default]
    }
}

impl<T: Decode> Lookup for Setting<T> {
    type Value = T;

    #[expect(clippy::panic, reason = "admission has checked each setting that the law declares")]
    fn lookup(self, from: &impl Source) -> T {
        let value = match from.required(self.name) {
            lgi_abi::Setting::Value(term) => T::decode(term),
            _ => None,
        };
        value.unwrap_or_else(|| panic!("the setting `{}` is declared as another kind", self.name))
    }
}
