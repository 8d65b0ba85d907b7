//! `lgi quantities`.

use anyhow::Result;
use clap::Args;
use lgi_protocol::api::Quantity;
use lgi_protocol::text::printable;

use crate::output::{Output, Status, short};
use crate::remote::Remote;

#[derive(Args)]
#[command(after_help = "\
For each, held + in flight = minted - burnt - lost + received - sent. The last two count what has \
crossed links.")]
pub(crate) struct Quantities {
    #[command(flatten)]
    remote: Remote,
}

impl Quantities {
    pub(crate) fn run(self, out: Output) -> Result<Status> {
        let quantities = self.remote.operator()?.summary()?.quantities;
        out.list(&quantities, line, "No law that is loaded conserves anything.")
    }
}

fn line(quantity: &Quantity) -> String {
    let Quantity { held, in_flight, minted, burnt, lost, received, sent, .. } = quantity;
    let (law, name) = (printable(&quantity.law), printable(&quantity.name));
    let mut line = format!(
        "{}  {law}'s {name}: {held} held, {in_flight} in flight, {minted} minted, {burnt} burnt, {lost} lost",
        short(quantity.law_id)
    );
    if [received.0, sent.0] != [0; 2] {
        line += &format!(", {received} received from peers, {sent} sent to peers");
    }
    if quantity.factor > 1 {
        line += &format!(" (in units of 1/{})", quantity.factor);
    }
    line
}
