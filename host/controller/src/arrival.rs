//! A message reaches an agent here, or makes one.

use lgi_abi::{Cause, Event, Label, LawId, LawRef, Level, Lineage, Op, Recipient, Sender, Term};
use lgi_engine::{Chain, Failure, FailureKind, HostFacts};
use lgi_protocol::api::{self, Law};
use lgi_protocol::limits::OUTBOX;

use crate::describe::unruled;
use crate::queue::Turn;
use crate::rows::{Envelope, LawRow, PeerRow, Place, QueuedMessage, Source, Stage};
use crate::ruling::Origin;
use crate::{Controller, Note, Result, encoded};

/// A letter, and what this controller knows of where it is from.
struct Incoming<'a> {
    letter: &'a QueuedMessage,
    law: Lineage<'a>,
    /// The first version of the level that made it.
    author: LawId,
    peer: Option<PeerRow>,
    /// The sender's chain, if the sender is here.
    chain: Option<&'a Chain>,
}

impl Controller {
    pub(crate) fn arrive(&mut self, name: &str, envelope: &Envelope) -> Result<Turn> {
        let letter = &envelope.letter;
        let chain;
        let incoming = match &envelope.source {
            Source::Here(law) => {
                chain = self.chain(*law)?;
                let author = chain.first_id(letter.level).ok_or_else(|| self.ledger.damaged())?;
                Incoming { letter, law: chain.lineage(), author, peer: None, chain: Some(&chain) }
            }
            Source::Peer { peer, epoch, law, .. } => {
                let Some(peer) = self.still_heard(peer, *epoch)? else {
                    let reason = "the receiver's controller has dropped the link";
                    return Ok(Turn::returned(Cause::Withdrawn, reason));
                };
                let author = law.first_id(letter.level).ok_or_else(|| self.ledger.damaged())?;
                Incoming { letter, law: law.lineage(), author, peer: Some(peer), chain: None }
            }
        };
        match letter.op() {
            Some(Op::Forward(to, message)) => self.offer(name, &incoming, to, message),
            Some(Op::Create { law, args, .. }) => self.create(name, &incoming, law, args),
            Some(Op::Send { to, message }) => {
                self.send_for_law(name, (&incoming.law.ids, letter.level), to, message)
            }
            _ => Err(self.ledger.damaged()),
        }
    }

    fn offer(
        &mut self,
        name: &str,
        incoming: &Incoming<'_>,
        to: Recipient<'_>,
        message: Term<'_>,
    ) -> Result<Turn> {
        let Some(row) = self.find_agent(name)?.filter(|row| row.stage == Stage::Active) else {
            return Ok(Turn::returned(Cause::NoSuchAgent, "no such agent"));
        };
        if to.key.is_some() && to.key != row.key {
            return Ok(Turn::returned(
                Cause::NoSuchAgent,
                "the agent of that name has another key",
            ));
        }
        let ours = self.chain(row.law)?;
        if let Some(turn) = self.obstacle(name, incoming, to.law, &ours)? {
            return Ok(turn);
        }
        let Some(has_full_mailbox) = self.full_shares(name, &row)? else { return Ok(Turn::Waits) };
        let stamps = &incoming.letter.stamps;
        let brought = self.brought(&ours, &incoming.law.ids, stamps)?;
        let dropped = self.dropped_from(&ours, stamps)?;
        let address = self.sender_address(incoming, &ours)?;
        let from = incoming.sender(&address, &ours);
        let origin = incoming.origin(&from, &ours);

        let mut home = self.visit(name, &row)?;
        home.earlier = ours.earlier(&incoming.law.ids);
        home.facts = HostFacts { brought, enclosed: incoming.enclosed(), has_full_mailbox };
        let (event, room) = (Event::Arrived { from, message }, row.room(OUTBOX, self.now));
        let judged = self.rule_or_wait(&mut home, event.clone(), room, Failure::is_full_mailbox)?;
        let Ok(ruling) = judged.map(|judgement| judgement.ruling) else { return Ok(Turn::HeldUp) };
        if ruling.as_ref().is_ok_and(|ruling| !ruling.is_empty()) {
            let lost = match incoming.peer {
                Some(_) => home.postings.receive(&ours, stamps, &dropped),
                None => home.postings.land(&ours, stamps),
            };
            home.note(lost);
        }
        self.carry_out(home, &ruling, origin.as_ref())?;
        Ok(match ruling {
            Ok(ruling) => match unruled(&ours, &event, &ruling) {
                None => Turn::Settled(Ok(())),
                Some(ignored) => Turn::returned(Cause::Ignored, ignored.reason),
            },
            Err(failure) => failed(&ours, &failure),
        })
    }

    fn create(
        &mut self,
        name: &str,
        incoming: &Incoming<'_>,
        law: Option<LawRef<'_>>,
        args: Term<'_>,
    ) -> Result<Turn> {
        let law = law.or(incoming.law.ids.last().copied().map(LawRef::Id));
        let law = law.ok_or_else(|| self.ledger.damaged())?;
        let ours = match self.laws_named(law)?.as_slice() {
            [only] => self.chain(only.id)?,
            [] if self.is_about_to_have(law, &incoming.law)? => return Ok(Turn::Waits),
            [] => return Ok(Turn::returned(Cause::WrongLaw, "its law is not in service there")),
            _ => return Ok(Turn::returned(Cause::WrongLaw, "several laws there fit the portal")),
        };
        if let Some(turn) = self.obstacle(name, incoming, law, &ours)? {
            return Ok(turn);
        }
        let reserved = ours.reserves(&self.address(&ours, name)?, None);
        if reserved || self.find_agent(name)?.is_some() {
            return Ok(Turn::returned(Cause::NameTaken, format!("the name {name} is taken")));
        }
        let mut home = match self.prepare(name, None, ours.clone())? {
            Ok(home) => home,
            Err(problem) => return Ok(Turn::returned(Cause::WrongLaw, problem.message)),
        };
        let address = self.sender_address(incoming, &ours)?;
        let creator = incoming.sender(&address, &ours);
        let origin = incoming.origin(&creator, &ours);
        home.earlier = ours.earlier(&incoming.law.ids);
        home.facts.enclosed = incoming.enclosed();
        let ruling =
            match self.rule(&mut home, Event::Created { creator, args }, [OUTBOX; _])?.ruling {
                Ok(ruling) => ruling,
                Err(failure) => {
                    self.abandon(home, None);
                    return Ok(failed(&ours, &failure));
                }
            };
        self.enrol(&home, |row| row.password = incoming.letter.password)?;
        self.carry_out(home, [&ruling], origin.as_ref())?;
        Ok(Turn::Settled(Ok(())))
    }

    /// What keeps a letter from the receiver's law, for now or for good.
    fn obstacle(
        &mut self,
        name: &str,
        incoming: &Incoming<'_>,
        required: LawRef<'_>,
        receiver: &Chain,
    ) -> Result<Option<Turn>> {
        if let Some(why) = incoming.peer.as_ref().and_then(|it| it.distrust(receiver, self.now)) {
            return Ok(Some(Turn::returned(Cause::Uncertified, why)));
        }
        if !receiver.is_behind(&incoming.law) {
            return Ok(incoming.misfit(required, receiver));
        }
        if !self.awaits_upgrade(receiver)? {
            // A refinement that has stayed behind must not keep its superiors' messages out.
            if receiver.is_current_through(incoming.letter.level, &incoming.law) {
                return Ok(incoming.misfit(required, receiver));
            }
            let why = format!("it could not move from an earlier version of {}", receiver.name());
            return Ok(Some(Turn::returned(Cause::WrongLaw, why)));
        }
        if self.sweep()?.is_none() && self.line(&Place::Here(name.to_owned()))?.queue.len() == 1 {
            let from = self.sender_address(incoming, receiver)?;
            self.report(name, "arrived", Note::Behind(from));
        }
        Ok(Some(Turn::Waits))
    }

    /// Whether a law is the sender's own, and only an earlier version of it is in service here.
    fn is_about_to_have(&mut self, law: LawRef<'_>, sender: &Lineage<'_>) -> Result<bool> {
        let is_earlier = |(chain, row): &(Chain, LawRow)| {
            row.successor.is_none()
                && chain.lineage().origin == sender.origin
                && chain.is_behind(sender)
        };
        Ok(sender.conforms(law) && self.held()?.iter().any(is_earlier))
    }

    /// The laws in service that are this one or its successor, and not a refinement of it.
    fn laws_named(&mut self, wanted: LawRef<'_>) -> Result<Vec<Law>> {
        let fits = |law: &Law| match wanted {
            LawRef::Id(id) => law.id == id,
            LawRef::Signed(signer) => {
                let signed = law.chain.last().is_some_and(|l| l.signers.contains(&signer.key));
                signed && law.name == signer.name
            }
        };
        let mut laws = self.laws()?;
        let latest = laws.iter().filter(|law| fits(law)).map(|law| self.latest(law.id));
        let latest = latest.collect::<Result<Vec<_>>>()?;
        laws.retain(|law| !law.retired && latest.contains(&law.id));
        Ok(laws)
    }

    /// A peer speaks only for its own agents, whatever it says.
    fn sender_address(&mut self, incoming: &Incoming<'_>, receiver: &Chain) -> Result<String> {
        let name = &incoming.letter.from;
        match &incoming.peer {
            Some(peer) => Ok(format!("{name}@{}", peer.name)),
            None => self.address(receiver, name),
        }
    }
}

impl<'a> Incoming<'a> {
    /// The sender's law as the receiver's sees it. A level that they shared before the receiver
    /// moved is still shared.
    fn law_for(&self, receiver: &Chain) -> Lineage<'a> {
        let mut law = self.law.clone();
        for id in &mut law.ids {
            let renewed = receiver.renew(*id);
            if renewed != *id {
                law.former.push(std::mem::replace(id, renewed));
            }
        }
        law
    }

    /// The bytes of its certificates.
    fn enclosed(&self) -> u64 {
        self.letter.certificates.iter().map(|it| encoded(it).len() as u64).sum()
    }

    fn sender(&self, address: &'a str, receiver: &Chain) -> Sender<'a> {
        // A level that has stayed behind must not read what its later version wrote.
        let is_readable = |(level, _): &&(Level, _)| !receiver.is_replaced_in(*level, &self.law);
        let labels = self.letter.labels.iter().filter(is_readable);
        let labels = labels.map(|(level, term)| Label { level: *level, term: term.as_term() });
        let (key, level, author) = (self.letter.key, self.letter.level, self.author);
        Sender {
            address,
            key,
            law: self.law_for(receiver),
            level,
            author,
            labels: labels.collect(),
        }
    }

    /// A label from a level that the receiver does not share is a stranger's word, so it is left out.
    fn origin(&self, from: &Sender<'_>, ours: &Chain) -> Option<Origin> {
        let ids = ours.ids();
        let shared = from.labels.iter().filter(|label| from.law.shares(&ids, label.level));
        let named = |label: &Label<'_>| api::Label {
            law: ours.name_at(label.level).to_owned(),
            level: label.level,
            term: label.term.into(),
        };
        Some(Origin {
            from: from.address.to_owned(),
            law: *self.law.ids.last()?,
            labels: shared.map(named).collect(),
            certificates: self.letter.certificates.clone(),
        })
    }

    /// Why the receiver is under the wrong law, if it is.
    fn misfit(&self, required: LawRef<'_>, receiver: &Chain) -> Option<Turn> {
        let (theirs, ours) = (self.law_for(receiver), receiver.lineage());
        let why = if !ours.conforms(required) {
            format!("and the sender requires {}", self.describe(required))
        } else if theirs.shares(&ours.ids, 0) {
            return None;
        } else if !self.letter.through_portal {
            "which has another root, and the message went through no portal".to_owned()
        } else if !receiver.portals(receiver.last_asked()).any(|portal| theirs.conforms(portal)) {
            "which has no portal to the sender's law".to_owned()
        } else {
            return None;
        };
        Some(Turn::returned(Cause::WrongLaw, format!("it is under {}, {why}", receiver.name())))
    }

    /// More than a name, since two laws that are bound differently have the same.
    fn describe(&self, law: LawRef<'_>) -> String {
        match law {
            LawRef::Signed(signer) => format!("{} as signed by {}", signer.name, signer.key),
            LawRef::Id(id) => {
                let level = (0..).zip(&self.law.ids).find(|&(_, theirs)| *theirs == id);
                let name = level.zip(self.chain).map(|((level, _), chain)| chain.name_at(level));
                format!("{} with the id {:.12}", name.unwrap_or("a law"), id.to_string())
            }
        }
    }
}

pub(crate) fn failed(chain: &Chain, failure: &Failure) -> Turn {
    let cause = if failure.kind == FailureKind::Refused { Cause::Refused } else { Cause::Faulted };
    Turn::returned(cause, chain.explain(failure))
}
