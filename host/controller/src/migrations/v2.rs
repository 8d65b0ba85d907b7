//! From format 1 to 2: a message has its stamps, and a delivery its share of the mailbox.
//!
//! Format 1 stored the link's own [`Letter`]. No law conserved anything then, so no message has a stamp.

use lgi_protocol::api::Release;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::Step;
use crate::encoded;
use crate::link::Letter;
use crate::rows::{Envelope, Source, Table, UnsettledRow};
use crate::transit::Parcel;

pub(super) const STEP: Step = &[
    (Table::Queue, envelope),
    (Table::Mail, delivery),
    (Table::Timer, timer),
    (Table::Unsettled, unsettled),
    (Table::Releasing, envelope),
    (Table::Parcels, parcels),
];

/// In postcard, `None` and the empty list.
const NOTHING: &[u8] = &[0];
/// The number of `Timer::Exception`.
const EXCEPTION: u8 = 1;

#[derive(Deserialize)]
struct EnvelopeV1 {
    letter: Letter,
    source: Source,
    release: Option<Release>,
}

impl From<EnvelopeV1> for Envelope {
    fn from(EnvelopeV1 { letter, source, release }: EnvelopeV1) -> Self {
        Self { letter: letter.stamped(Vec::new()), source, release }
    }
}

fn envelope(value: &[u8]) -> Option<Vec<u8>> {
    Some(encoded(&Envelope::from(whole::<EnvelopeV1>(value)?)))
}

/// All that is unread counts as the root's, as it did.
fn delivery(value: &[u8]) -> Option<Vec<u8>> {
    Some([NOTHING, value].concat())
}

fn timer(value: &[u8]) -> Option<Vec<u8>> {
    Some([value, if *value.first()? == EXCEPTION { NOTHING } else { &[] }].concat())
}

fn unsettled(value: &[u8]) -> Option<Vec<u8>> {
    let UnsettledRow::<EnvelopeV1> { to, envelope, renumbered } = whole(value)?;
    Some(encoded(&UnsettledRow { to, envelope: Envelope::from(envelope), renumbered }))
}

fn parcels(mut value: &[u8]) -> Option<Vec<u8>> {
    let mut converted = Vec::new();
    while !value.is_empty() {
        let parcel: Parcel = match lgi_abi::decode::<Parcel<EnvelopeV1>>(&mut value)? {
            Parcel::Post(place, envelope) => Parcel::Post(place, envelope.into()),
            Parcel::Verdict(envelope, verdict) => Parcel::Verdict(envelope.into(), verdict),
        };
        lgi_abi::encode(&parcel, &mut converted);
    }
    Some(converted)
}

fn whole<T: DeserializeOwned>(mut value: &[u8]) -> Option<T> {
    lgi_abi::decode(&mut value).filter(|_| value.is_empty())
}
