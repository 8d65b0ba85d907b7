//! What a controller says of the quantities that its laws conserve.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::LawId;
use crate::text::printable;

/// A whole number as decimal text, since a total can be too large for most readers of JSON.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Amount(#[cfg_attr(feature = "schema", schemars(with = "String"))] pub i128);

impl fmt::Display for Amount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Serialize for Amount {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Amount {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        String::deserialize(from)?.parse().map(Self).map_err(de::Error::custom)
    }
}

/// One quantity at one controller: `held + in_flight = minted - burnt - lost + received - sent`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Quantity {
    /// The name of the level that declares it.
    pub law: String,
    /// The id of that level's latest version.
    #[cfg_attr(feature = "schema", schemars(with = "crate::schema::Id"))]
    pub law_id: LawId,
    /// Its name.
    pub name: String,
    /// How many of the units here make one of those of the law's first version.
    pub factor: u64,
    /// By agents, and in saved states.
    pub held: Amount,
    /// In messages from agents here that are not known to have arrived, and have not come back.
    pub in_flight: Amount,
    /// All that has been made here.
    pub minted: Amount,
    /// All that the law has destroyed here.
    pub burnt: Amount,
    /// All that has gone without the law's saying so.
    pub lost: Amount,
    /// All that has arrived from peers.
    pub received: Amount,
    /// All that has arrived at peers.
    pub sent: Amount,
}

/// How much of a quantity began or ended with one entry of the journal.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Flow {
    /// The name of the level that declares it.
    pub law: String,
    /// Its name.
    pub quantity: String,
    /// By an operation, by initial terms or a superior, or as the law first conserves it.
    pub minted: Amount,
    /// By an operation.
    pub burnt: Amount,
    /// With no operation that says so.
    pub lost: Amount,
}

impl fmt::Display for Flow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}'s {}:", printable(&self.law), printable(&self.quantity))?;
        let all = [(self.minted, "minted"), (self.burnt, "burnt"), (self.lost, "lost")];
        for (index, (amount, how)) in all.iter().filter(|(it, _)| it.0 != 0).enumerate() {
            write!(f, "{} {amount} {how}", if index == 0 { "" } else { "," })?;
        }
        Ok(())
    }
}
