//! Messages to programs that are under no law. Each endpoint has one at a time, until it answers.

use lgi_abi::Cause;
use lgi_abi::name::check_name;
use lgi_engine::clip;
use lgi_protocol::Digest;
use lgi_protocol::api::{Code, Endpoint, EndpointListing, Fate, Release};

use crate::peers::verdict;
use crate::queue::{Turn, Verdict};
use crate::rows::{Envelope, Key, Line, Place, Source, Table};
use crate::{Controller, Result, Topic};

impl Controller {
    /// Lets laws release to an endpoint, or gives one another URL.
    pub fn list_endpoint(
        &mut self,
        EndpointListing { name, url }: &EndpointListing,
    ) -> Result<Endpoint> {
        check_name(name).map_err(|error| Code::BadRequest.because(error))?;
        self.ledger.put(endpoint_key(name), &(name, url));
        self.describe_endpoint((name.clone(), url.clone()))
    }

    /// Takes an endpoint off the list. Messages to it that have not left come back to their senders.
    /// `fate` is that of the one that has.
    pub fn remove_endpoint(&mut self, name: &str, fate: Option<Fate>) -> Result<()> {
        let missing = || Code::NotFound.because(format!("there is no endpoint {name:?}"));
        let row = self.ledger.get(&endpoint_key(name))?.ok_or_else(missing)?;
        if let Some(Release { id, from, .. }) = self.describe_endpoint(row)?.unsettled {
            let message = format!(
                "{name} has not answered the release {id} from {from}; say whether that arrived or was lost"
            );
            self.settle_release(name, id, verdict(fate.ok_or(Code::Conflict.because(message))?))?;
        }
        self.ledger.delete(endpoint_key(name));
        Ok(())
    }

    /// The endpoints, each with the release that is to be posted to it.
    pub fn endpoints(&mut self) -> Result<Vec<Endpoint>> {
        let rows = self.ledger.all(&Table::Endpoint.key())?;
        rows.into_iter().map(|(_, row)| self.describe_endpoint(row)).collect()
    }

    /// Takes an endpoint's answer: it has taken a release, or refuses it for a reason.
    pub fn answer_release(
        &mut self,
        endpoint: &str,
        id: Digest,
        refusal: Option<&str>,
    ) -> Result<()> {
        let refused = |why| (Cause::Refused, format!("refused by {endpoint}: {}", clip(why)));
        self.settle_release(endpoint, id, refusal.map(refused).map_or(Ok(()), Err))
    }

    pub(crate) fn hand_to_endpoint(
        &mut self,
        name: &str,
        line: Line,
        envelope: &Envelope,
    ) -> Result<Turn> {
        if self.ledger.get::<()>(&endpoint_key(name))?.is_none() {
            return Ok(Turn::returned(Cause::Withdrawn, format!("{name} is no listed endpoint")));
        }
        if line.out > 0 {
            return Ok(Turn::Waits);
        }
        let (&Source::Here(law), Some((_, message))) =
            (&envelope.source, envelope.letter.outgoing())
        else {
            return Err(self.ledger.damaged());
        };
        let release = Release {
            id: self.serials.digest(),
            from: self.address_under(law, &envelope.letter.from)?,
            law,
            message: message.into(),
            certificates: envelope.certificates.clone(),
        };
        self.ledger.put(releasing_key(name), &(release, envelope));
        self.news.topics.insert(Topic::Releases);
        Ok(Turn::Left)
    }

    fn settle_release(&mut self, name: &str, id: Digest, verdict: Verdict) -> Result<()> {
        let row = self.ledger.get::<(Release, Envelope)>(&releasing_key(name))?;
        let Some((_, envelope)) = row.filter(|(release, _)| release.id == id) else {
            return Ok(());
        };
        self.ledger.delete(releasing_key(name));
        self.settle_sent(Place::Endpoint(name.to_owned()), envelope, verdict)
    }

    fn describe_endpoint(&mut self, (name, url): (String, String)) -> Result<Endpoint> {
        let waiting = self.line(&Place::Endpoint(name.clone()))?.queue.len();
        let unsettled = self.ledger.get::<(Release, Envelope)>(&releasing_key(&name))?;
        Ok(Endpoint { name, url, waiting, unsettled: unsettled.map(|(release, _)| release) })
    }
}

fn endpoint_key(name: &str) -> Key {
    Table::Endpoint.key().name(name)
}

fn releasing_key(name: &str) -> Key {
    Table::Releasing.key().name(name)
}
