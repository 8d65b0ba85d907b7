//! The keys, laws, certificates and agents that both kinds of run set up.

use anyhow::{Context, Result};
use lgi_engine::{Chain, Module, Successor, identify};
use lgi_protocol::api::{Adoption, Send};
use lgi_protocol::{Certificate, Claims, Digest, PublicKey, SecretKey, Succession, Token};
use lgi_test_support::IN_CENTS;

pub(crate) const CONTROLLERS: [&str; 5] = ["north", "south", "east", "west", "centre"];
pub(crate) const REPOSITORY: &str = "repository@north";

/// A bundled law, bound to the keys here.
pub(crate) fn law(name: &str) -> Result<Module> {
    bound(lgi_laws::get(name).context("no such law")?, "legislator")
}

/// A law's next version. Where there is no other, it is the same module with a new legislator.
pub(crate) fn successor(old: &Chain) -> Result<Successor> {
    let name = old.name();
    let file = if name == "forward-recovery" { Some(IN_CENTS) } else { lgi_laws::get(name) };
    let predecessor = old.modules().last().context("no module")?.digest().to_string();
    let modules =
        vec![bound(file.context("no such law")?, "heir")?.bind(&[("predecessor", &predecessor)])?];
    let new = identify(&modules)?.pop().context("no module")?;
    let succession = Succession::new(&key("legislator"), old.id(), name, new);
    Ok(Successor { modules, signatures: Vec::new(), succession })
}

pub(crate) fn bound(file: &[u8], legislator: &str) -> Result<Module> {
    let (module, legislator) = (Module::parse(file)?, key(legislator).public().to_string());
    let (bank, ca) = (key("bank").public().to_string(), key("ca").public().to_string());
    let repository = format!("{REPOSITORY}:{}", key(REPOSITORY).public());
    let mut settings = vec![
        ("bank", bank.as_str()),
        ("controllers", &ca),
        ("repository", &repository),
        ("legislator", &legislator),
    ];
    settings.retain(|(name, _)| module.declaration(name).is_ok());
    Ok(module.bind(&settings)?)
}

pub(crate) fn controller_certificate(name: &str, subject: PublicKey) -> Result<Certificate> {
    certificate("ca", subject, &format!("controller({name})"), None)
}

/// The actor of `address` takes up `law` at the controller with this key.
pub(crate) fn adoption(
    address: &str,
    law: &str,
    funds: Option<u64>,
    controller: PublicKey,
) -> Result<Adoption> {
    let actor = key(address);
    let funds =
        funds.map(|n| certificate("bank", actor.public(), &format!("funds({n})"), Some(address)));
    let mut adoption = Adoption {
        name: name(address).to_owned(),
        law: law.to_owned(),
        token: Some(token(address)?),
        certificates: funds.into_iter().collect::<Result<_>>()?,
        ..Adoption::default()
    };
    adoption.prove(&actor, controller);
    Ok(adoption)
}

/// No two transfers have the same amount, so that tells them apart.
pub(crate) fn transfer(to: &str, amount: u64) -> Result<Send> {
    let message = format!("send-budget({amount})").parse()?;
    Ok(Send { to: to.to_owned(), message, idempotency_key: Some(amount.to_string()) })
}

pub(crate) fn token(address: &str) -> Result<Token> {
    Digest::of([address.as_bytes()]).to_string().parse().map_err(anyhow::Error::msg)
}

pub(crate) fn name(address: &str) -> &str {
    address.split_once('@').map_or(address, |(name, _)| name)
}

pub(crate) fn key(name: &str) -> SecretKey {
    SecretKey::from_seed(Digest::of([b"key of ", name.as_bytes()]))
}

fn certificate(
    issuer: &str,
    subject: PublicKey,
    attribute: &str,
    once_for: Option<&str>,
) -> Result<Certificate> {
    let claims = Claims {
        subject,
        attributes: vec![attribute.parse()?],
        expires: u64::MAX,
        once_for: once_for.map(str::to_owned),
        serial: Digest([0; 32]),
        maker: None,
    };
    Ok(Certificate::issue(&key(issuer), claims))
}
