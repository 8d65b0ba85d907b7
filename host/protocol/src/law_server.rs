//! What controllers and managers say to an enterprise's law server, and what it answers.
//!
//! These are messages like any other. Who may send each, and whether it has an effect, is for the
//! law server's own law to say.

use crate::limits::MODULE_BYTES;
use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::api::{Code, Problem};
use crate::{Digest, LawSignature, Succession, TermBuf};

/// The name of the agent through which a controller asks.
pub const LIBRARIAN: &str = "librarian";

/// In base64 this is half of the largest term.
const PART_BYTES: usize = 96 * 1024;

/// To the law server.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[expect(missing_docs, reason = "docs/enterprise.md has each")]
pub enum Request {
    GetLaw(String),
    AddLaw { edition: Edition, board: Option<Board> },
    ChangeLaw { law: String, edition: Edition, succession: Box<Succession> },
    RemoveLaw(String),
    SetBoard { law: String, board: Board },
    GetActs { after: u64, tag: Option<u64> },
    WatchLaws,
    GetModule { hash: Digest, part: u32 },
    PutModule(Part),
}

/// From the law server, to whoever asked or to its own actor.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[expect(missing_docs, reason = "docs/enterprise.md has each")]
pub enum Answer {
    Law { path: Vec<String>, modules: Vec<Digest> },
    Acts { tag: Option<u64>, acts: Vec<TermBuf>, last: u64 },
    NewAct(u64),
    Module(Part),
    Done(TermBuf),
    Awaiting { request: TermBuf, approvals: u32 },
    Refused { request: TermBuf, reason: String },
    Examine { case: u64, after: u64, request: TermBuf },
    Examined { case: u64, after: u64, objection: Option<String> },
}

/// A whole chain, root first.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Edition {
    /// The modules' names.
    pub path: Vec<String>,
    /// The hashes of their files.
    pub modules: Vec<Digest>,
    /// On the levels that are new.
    pub signatures: Option<Vec<LawSignature>>,
}

/// The principals who govern a law.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Board {
    /// Their names.
    pub managers: Vec<String>,
    /// How many must agree, if more than one.
    pub approvals: Option<u32>,
}

/// A piece of a module's file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Part {
    /// The hash of the whole.
    pub hash: Digest,
    /// From 0.
    pub part: u32,
    /// How many there are. With none, the law server does not have the file.
    pub parts: u32,
    /// The piece.
    pub data: Bytes,
}

/// Bytes that are base64 in JSON.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Bytes(pub Vec<u8>);

impl Part {
    /// The pieces of a file.
    pub fn of(file: &[u8]) -> impl Iterator<Item = Self> {
        let (hash, pieces) = (Digest::of([file]), file.chunks(PART_BYTES));
        let parts = pieces.len() as u32;
        (0..).zip(pieces).map(move |(part, data)| Self {
            hash,
            part,
            parts,
            data: Bytes(data.to_vec()),
        })
    }

    /// Adds this to the pieces before it. Returns whether the file is then whole.
    pub fn add_to(&self, file: &mut Vec<u8>) -> Result<bool, Problem> {
        let Self { hash, part, parts, data } = self;
        if *part == 0 {
            file.clear();
        }
        file.extend(&data.0);
        let is_last = part.saturating_add(1) >= *parts;
        if file.len() > MODULE_BYTES || (is_last && Digest::of([file.as_slice()]) != *hash) {
            return Err(
                Code::NoChain.because(format!("what came as the module {hash} has another hash"))
            );
        }
        Ok(is_last)
    }
}

/// A message as a term.
pub fn to_term(message: &impl Serialize) -> Result<TermBuf, Problem> {
    convert(message).map_err(|error| Code::TooLarge.because(error))
}

/// The message that a term spells.
pub fn from_term<T: DeserializeOwned>(term: &TermBuf) -> Result<T, Problem> {
    convert(term).map_err(|error| Code::BadRequest.because(error))
}

fn convert<T: DeserializeOwned>(value: &impl Serialize) -> serde_json::Result<T> {
    serde_json::from_str(&serde_json::to_string(value)?)
}

impl Serialize for Bytes {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(&BASE64_STANDARD.encode(&self.0))
    }
}

impl<'de> Deserialize<'de> for Bytes {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        BASE64_STANDARD
            .decode(String::deserialize(from)?)
            .map(Self)
            .map_err(serde::de::Error::custom)
    }
}
