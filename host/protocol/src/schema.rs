//! The schemas that cannot be derived.

use std::borrow::Cow;

use crate::limits::NAME_BYTES;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};

use crate::api::{Happening, Outcome};
use crate::{Bytes, Digest, Seal, Signature, Token, X509};

// These stand in for types of `lgi-abi`, which laws are built from and so knows nothing of schemas.
pub(crate) enum Key {}
pub(crate) enum Id {}
pub(crate) enum Term {}

// These are strings that the controller checks.
pub(crate) enum Name {}
pub(crate) enum Addressee {}
pub(crate) enum EventKind {}
pub(crate) enum OutcomeKind {}

macro_rules! schemas {
    ($($type:ty, $name:literal, $schema:expr;)*) => {$(
        impl JsonSchema for $type {
            fn schema_name() -> Cow<'static, str> {
                $name.into()
            }

            fn json_schema(generator: &mut SchemaGenerator) -> Schema {
                let schema: fn(&mut SchemaGenerator) -> Schema = $schema;
                schema(generator)
            }
        }
    )*};
}

schemas! {
    Key, "PublicKey", |_| hex(32, "An Ed25519 public key.");
    Id, "LawId", |_| hex(32, "A hash over a law's module and every module above it.");
    Digest, "Digest", |_| hex(32, "Thirty-two bytes, such as a SHA-256 hash.");
    Signature, "Signature", |_| hex(64, "An Ed25519 signature.");
    Term, "Term", |_| json_schema!({
        "description": "Any JSON. Integers are exact from -2^63 to 2^64 - 1, and refused beyond.",
    });
    Name, "Name", |_| json_schema!({ "type": "string", "pattern": format!("^{}$", name()) });
    Addressee, "Addressee", |_| json_schema!({
        "type": "string",
        "pattern": format!("^{0}([@/]{0})?$", name()),
    });
    EventKind, "EventKind", |_| json_schema!({ "type": "string", "enum": Happening::kinds() });
    OutcomeKind, "OutcomeKind", |_| json_schema!({ "type": "string", "enum": Outcome::KINDS });
    Token, "Token", |_| json_schema!({
        "description": "A secret that opens a part of the API.",
        "type": "string",
        "pattern": "^[!-~]{32,256}$",
    });
    Bytes, "Base64", |_| json_schema!({ "type": "string", "contentEncoding": "base64" });
    Seal, "Seal", |generator| json_schema!({
        "description": "The issuer's signature, or X.509 certificates from which the claims follow.",
        "oneOf": [generator.subschema_for::<Signature>(), generator.subschema_for::<X509>()],
    });
}

fn name() -> String {
    format!("[A-Za-z0-9][A-Za-z0-9_.-]{{0,{}}}", NAME_BYTES - 1)
}

fn hex(bytes: usize, description: &str) -> Schema {
    let pattern = format!("^[0-9a-fA-F]{{{}}}$", 2 * bytes);
    json_schema!({ "description": description, "type": "string", "pattern": pattern })
}
