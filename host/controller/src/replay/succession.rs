//! Makes what was recorded under one law fit the law that would replace it.

use lgi_abi::{Certificate, Event, LawId, LawRef, Op, Recipient, Sender};
use lgi_engine::{Chain, Failure, FailureKind, HostFacts};
use lgi_protocol::CertificateError;

use crate::describe::{Ruled, unruled};

/// The new law's ids take the place of the old one's level by level, so that agents which shared a
/// level still do.
pub(super) struct Succession {
    pub(super) old: Chain,
    pub(super) new: Chain,
    old_ids: Vec<LawId>,
    new_ids: Vec<LawId>,
}

impl Succession {
    pub(super) fn new(new: Chain, old: Chain) -> Self {
        Self { old_ids: old.ids(), new_ids: new.ids(), old, new }
    }

    /// Two failures of one kind agree, whatever their words.
    pub(super) fn agree(&self, event: &Event<'_>, recorded: &Ruled, new: &Ruled) -> bool {
        let failure = |chain, ruled: &Ruled| match ruled {
            Ok(ruling) => unruled(chain, event, ruling).map(|failure| failure.kind),
            Err(failure) => Some(failure.kind),
        };
        match (failure(&self.old, recorded), failure(&self.new, new), recorded, new) {
            (None, None, Ok(recorded), Ok(new)) => recorded
                .operations()
                .map(|(_, op)| self.op(op))
                .eq(new.operations().map(|(_, op)| op)),
            (recorded, new, ..) => recorded == new,
        }
    }

    /// The event as the new law would get it, or why a controller would not put it to that.
    pub(super) fn event<'a>(&self, mut event: Event<'a>) -> Result<Event<'a>, Failure> {
        match &mut event {
            Event::Arrived { from, .. } | Event::Created { creator: from, .. } => self.sender(from),
            Event::Exception { failed, .. } => *failed = self.op(failed.clone()),
            Event::Adopted { certificates, .. } => {
                certificates.retain_mut(|it| self.certificate(it).is_ok())
            }
            Event::Certified(it) | Event::CertifiedOther(it) => self.certificate(it)?,
            _ => {}
        }
        Ok(event)
    }

    /// The same for what the host knew of it. No message had a stamp for a quantity that is new.
    pub(super) fn facts(&self, event: &Event<'_>, recorded: &HostFacts) -> HostFacts {
        let mut facts = recorded.clone();
        if let Event::Arrived { .. } | Event::Exception { failed: Op::Forward(..), .. } = event {
            let levels = (0..).zip(self.old.modules());
            facts.brought.extend(levels.flat_map(|(level, was)| self.new.unstamped_by(level, was)));
        }
        facts
    }

    fn op<'a>(&self, mut op: Op<'a>) -> Op<'a> {
        if let Op::Forward(Recipient { law: LawRef::Id(id), .. }, _) = &mut op {
            self.rename(id);
        }
        op
    }

    fn sender(&self, sender: &mut Sender<'_>) {
        if sender.law.ids == self.old_ids {
            sender.law.ids.clone_from(&self.new_ids);
        } else {
            sender.law.ids.iter_mut().for_each(|id| self.rename(id));
        }
    }

    fn certificate(&self, certificate: &mut Certificate<'_>) -> Result<(), Failure> {
        certificate.maker.iter_mut().for_each(|maker| self.rename(&mut maker.law));
        let (issuer, added) =
            (certificate.issuer, certificate.added_as.iter().map(|&(level, _)| level));
        if self.old.authority(issuer) != self.new.authority(issuer) {
            let unknown = || {
                FailureKind::Refused
                    .at(self.new.last_level(), CertificateError::UnknownIssuer(issuer))
            };
            certificate.level =
                added.chain(self.new.authority(issuer)).min().ok_or_else(unknown)?;
        }
        Ok(())
    }

    fn rename(&self, id: &mut LawId) {
        if let Some((_, new)) = self.old_ids.iter().zip(&self.new_ids).find(|(old, _)| *old == id) {
            *id = *new;
        }
    }
}
