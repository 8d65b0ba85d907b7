//! Certificates: those that name an actor, and the tokens that a principal signs.

use lgi_logic::{Origin, Reasoner, constraint};
use lgi_sdk::prelude::*;

use crate::{CA, GUARDS, Msg, POLICY, counted, guard, refusal, wallet};

/// The keys whose names this agent has been shown.
const PRINCIPAL: AddedAuthority = AddedAuthority::new("principal");
const PRINCIPALS: Table<String, Text> = Table::new("principal");
pub(crate) const NAME: Field<Text> = Field::new("name");
const NAMED_UNTIL: Field<u64> = Field::new("named-until");

/// What a certificate says.
#[derive(Term)]
pub enum Attribute {
    /// The name of the key's holder, from the authority.
    Name(Text),
    /// Statements, from the principal who makes them.
    Says(Text),
}

/// The rule for `certified`.
pub fn certified<R: Reasoner>(cx: &mut Context, attribute: Attribute) -> Outcome {
    let Attribute::Name(name) = attribute else { return certified_other::<R>(cx, attribute) };
    let (until, earlier) = (vouched_until(cx, name)?, cx.get(NAME));
    ensure!(earlier.is_none_or(|it| it == name), "this agent has another name");
    cx.set(NAME, name).set(NAMED_UNTIL, until);
    if earlier.is_some() || !cx.get(GUARDS).iter().any(|it| constraint::matches(name, it)) {
        return cx.done();
    }
    let policy = cx.get(POLICY);
    let in_setting = |why| Refusal::from(format!("the setting `policy`: {why}"));
    cx.add(guard::GUARD);
    if !R::parse(policy).map_err(refusal).map_err(in_setting)?.is_empty() {
        counted(R::parse(policy))
            .and_then(|_| guard::hear::<R>(cx, &Msg::Load(policy), Origin::Setting))
            .map_err(in_setting)?;
    }
    cx.done()
}

/// The rule for `certified_other`. A token is believed only after its signer's name has been shown.
pub fn certified_other<R: Reasoner>(cx: &mut Context, attribute: Attribute) -> Outcome {
    let certificate = cx.certificate().ok_or("no certificate is presented")?;
    let (issuer, subject, until) = (certificate.issuer, certificate.subject, certificate.expires);
    match attribute {
        Attribute::Name(name) => {
            vouched_until(cx, name)?;
            cx.set(PRINCIPALS.at(subject.to_string()), name).trust_subject(PRINCIPAL)
        }
        Attribute::Says(text) => {
            let signer =
                cx.get(PRINCIPALS.at(issuer.to_string())).filter(|_| cx.certified_by(PRINCIPAL));
            let signer =
                signer.ok_or("present the certificate that names this token's signer first")?;
            // Nothing says when it was signed, so every withdrawal counts as later.
            wallet::take::<R>(cx, signer, text, (0, until), Vec::new())
        }
    }
}

/// The name that this agent speaks under.
pub(crate) fn own(cx: &Context) -> Result<Text, Refusal> {
    let name =
        cx.get(NAME).ok_or("this agent has no name; present a certificate that says name(…)")?;
    ensure!(cx.get(NAMED_UNTIL) > Some(cx.now()), "the certificate that names {name} has expired");
    Ok(name)
}

fn vouched_until(cx: &Context, name: Text) -> Result<u64, Refusal> {
    ensure!((1..=256).contains(&name.len()), "a name has 1 to 256 bytes");
    let certificate = cx.certificate().filter(|_| cx.certified_by(CA));
    Ok(certificate.ok_or("only the authority gives names")?.expires)
}
