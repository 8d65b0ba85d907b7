//! The order of every field, and the number of every variant. Compiled laws depend on these. A later
//! ABI may add variants, and changes nothing else.

use alloc::vec::Vec;

use super::{Reader, Wire};
use crate::{
    Audit, Cause, Certificate, Event, Fact, FactKind, Label, LawId, LawRef, Lineage, Maker, Op,
    Proposed, Recipient, Sender, Setting, Signer, Situation, Term, Turn,
};

macro_rules! structs {
    ($($type:ident { $($field:ident),+ })+) => {$(
        impl<'a> Wire<'a> for $type<'a> {
            #[inline]
            fn put(&self, out: &mut Vec<u8>) {
                $(self.$field.put(out);)+
            }

            #[inline]
            fn read(from: &mut Reader<'a>) -> Self {
                Self { $($field: Wire::read(from)),+ }
            }
        }
    )+};
}

/// After `else` comes what a read gives that has failed.
macro_rules! enums {
    ($(
        $type:ident $(<$life:lifetime>)? else $instead:expr, {
            $($number:literal $variant:ident $({ $($field:ident),+ })? $(($($item:ident),+))?,)+
        }
    )+) => {$(
        impl<'a> Wire<'a> for $type $(<$life>)? {
            #[inline]
            fn put(&self, out: &mut Vec<u8>) {
                out.push(match self {
                    $(Self::$variant { .. } => $number,)+
                });
                match self {
                    $(Self::$variant $({ $($field),+ })? $(($($item),+))? => {
                        $($($field.put(out);)+)?
                        $($($item.put(out);)+)?
                    })+
                }
            }

            #[inline]
            fn read(from: &mut Reader<'a>) -> Self {
                match u8::read(from) {
                    $($number => {
                        $($(let $item = Wire::read(from);)+)?
                        Self::$variant $({ $($field: Wire::read(from)),+ })? $(($($item),+))?
                    })+
                    _ => from.or_fail(None, $instead),
                }
            }
        }
    )+};
}

structs! {
    Situation { now, home, key, ids, path, event }
    Turn { level, goal, earlier, overruled }
    Sender { address, key, law, level, author, labels }
    Label { level, term }
    Certificate { issuer, level, added_as, maker, subject, attributes, expires, single_use }
    Maker { agent, law }
    Signer { name, key }
    Lineage { ids, path, former, origin, signers }
    Recipient { address, key, law, abroad }
    Proposed { level, private, op }
    Audit { only, now, law, chains }
    Fact {
        kind, at, home, life, key, chain, is_inside, state, peer, term, labels, by_refinement,
        by_superior, abroad, single_use, cause
    }
}

enums! {
    Event<'a> else Event::Disconnected, {
        0 Adopted { args, certificates },
        1 Created { creator, args },
        2 Certified(certificate),
        3 CertifiedOther(certificate),
        4 Sent { to, message },
        5 Arrived { from, message },
        6 ObligationDue { level, obligation },
        7 Exception { level, failed, cause, reason },
        8 Disconnected,
        9 Reconnected,
        10 Upgraded { level, obligations },
    }
    Op<'a> else Op::Refuse(""), {
        0 Add(term),
        1 Remove(old),
        2 Replace(old, new),
        3 Incr(counter, by),
        4 Decr(counter, by),
        5 Forward(to, message),
        6 Deliver(message),
        7 Label(term),
        8 ImposeObligation(term, delay),
        9 RepealObligation(pattern),
        10 Release { endpoint, message },
        11 Create { address, law, password, args },
        12 Quit,
        13 SetPassword(password),
        14 AddAuthority { name, key, until },
        15 CreateCertificate { subject, attributes, lifetime, only_for },
        16 SaveState,
        17 GetState,
        18 Send { to, message },
        19 Delegate { goal, firm },
        20 Refuse(reason),
        21 Keep(index),
        22 Mint(quantity, amount),
        23 Burn(quantity, amount),
    }
    LawRef<'a> else LawRef::Id(LawId([0; 32])), {
        0 Id(id),
        1 Signed(signer),
    }
    Setting<'a> else Setting::Value(Term::NULL), {
        0 Key(key),
        1 Alias { address, key },
        2 Portal(law),
        3 Value(term),
    }
    Cause else Cause::Faulted, {
        0 NoSuchAgent,
        1 WrongLaw,
        2 Refused,
        3 Ignored,
        4 Faulted,
        5 Withdrawn,
        6 Uncertified,
        7 NameTaken,
    }
    FactKind else FactKind::Agent, {
        0 Agent,
        1 Ended,
        2 Owes,
        3 InFlight,
        4 InFlightOutside,
        5 Certified,
        6 Sent,
        7 Forwarded,
        8 Arrived,
        9 Returned,
        10 Delivered,
    }
}
