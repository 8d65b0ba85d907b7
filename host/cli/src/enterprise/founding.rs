//! Standing an enterprise's core up at one controller, and letting others join.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use lgi_client::Client;
use lgi_engine::{Module, identify};
use lgi_protocol::api::{Adoption, Law, Listing, Membership};
use lgi_protocol::law_server::{Bytes, Edition, to_term};
use lgi_protocol::{
    Certificate, Claims, Digest, LawSignature, PublicKey, SecretKey, TermBuf, Token,
};
use serde::{Deserialize, Serialize};

use crate::{cert, files};

const ROOT: &str = "enterprise";
const PRINCIPAL: &str = "principal";
const LAW_SERVER: &str = "law-server";
pub(crate) const INITIATOR: &str = "initiator";
/// The core's agents. Each has the name of its law.
const AGENTS: [&str; 4] = [LAW_SERVER, "principal-server", "ca", INITIATOR];
/// How long a controller's certificate lasts.
const TERM: Duration = Duration::from_hours(10 * 365 * 24);

/// What an enterprise is founded with.
pub(crate) struct Founding<'a> {
    /// The first controller's, unless it has one.
    pub(crate) name: &'a str,
    /// Certifies the controllers.
    pub(crate) authority: &'a SecretKey,
    /// May replace the core's five laws.
    pub(crate) legislator: Option<PublicKey>,
    /// Stands for the keys and tokens of the core's agents, so that founding can be repeated if it
    /// is cut short. Nobody needs it afterwards.
    pub(crate) seed: Digest,
    pub(crate) initiator: Token,
}

/// All that is public of an enterprise.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Charter {
    pub(crate) membership: Membership,
    /// The name and key of the law server's controller.
    pub(crate) founder: (String, PublicKey),
    /// The key that certifies the controllers.
    authority: PublicKey,
    /// The root's module.
    root: Bytes,
}

/// All that one controller needs to join.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Invitation {
    charter: Charter,
    pub(crate) certificate: Certificate,
    /// Where the founder is dialled.
    address: String,
}

impl Founding<'_> {
    /// Gives the core's laws too.
    pub(crate) fn found(
        &self,
        operator: &Client,
        newcomer: &Client,
    ) -> Result<(Charter, Vec<Law>)> {
        let identity = operator.identity()?;
        let name = identity.name.unwrap_or_else(|| self.name.to_owned());
        let root = self.root(&name)?;
        for agent in AGENTS.into_iter().filter_map(|agent| operator.agent(agent).ok()) {
            let is_ours = agent.law.chain.first().map(|level| level.id)
                == identify(std::slice::from_ref(&root))?.pop();
            ensure!(is_ours, "this controller has an agent {} already", agent.name);
        }
        operator.certify(&certify(self.authority, &name, identity.key)?)?;

        let (mut laws, mut editions) = (Vec::new(), Vec::new());
        for law in [ROOT, PRINCIPAL].into_iter().chain(AGENTS) {
            let (modules, edition) = self.edition(&root, law)?;
            let files: Vec<_> = modules.iter().map(Module::bytes).collect();
            let id = identify(&modules)?.pop();
            let known = operator.laws()?.into_iter().find(|it| Some(it.id) == id);
            laws.push(known.map_or_else(
                || operator.load(&files, edition.signatures.as_deref().unwrap_or_default()),
                Ok,
            )?);
            editions.push(edition);
        }
        for law in laws.iter().filter(|law| AGENTS.contains(&law.name.as_str())) {
            let args =
                if law.name == LAW_SERVER { to_term(&editions)? } else { TermBuf::default() };
            self.adopt(newcomer, identity.key, law, args)?;
        }
        let membership = Membership {
            law_server: format!("{LAW_SERVER}@{name}"),
            root: laws.first().context("there is no root")?.id,
            standing: vec![PRINCIPAL.to_owned()],
        };
        operator.join(&membership)?;
        let (authority, root) = (self.authority.public(), Bytes(root.bytes().to_vec()));
        Ok((Charter { membership, founder: (name, identity.key), authority, root }, laws))
    }

    fn root(&self, controller: &str) -> Result<Module> {
        let alias = |agent| (agent, format!("{agent}@{controller}:{}", self.key(agent).public()));
        let mut settings = Vec::from(AGENTS.map(alias));
        settings.push((PRINCIPAL, format!("{PRINCIPAL}:{}", self.key(PRINCIPAL).public())));
        settings.push(("controllers", self.authority.public().to_string()));
        files::bound(ROOT, &settings)
    }

    fn edition(&self, root: &Module, law: &str) -> Result<(Vec<Module>, Edition)> {
        let legislator = Vec::from_iter(self.legislator.map(|key| ("legislator", key.to_string())));
        let below = (law != ROOT).then(|| files::bound(law, &legislator)).transpose()?;
        let modules: Vec<_> = [root.clone()].into_iter().chain(below).collect();
        let id = identify(&modules)?.pop().filter(|_| law == PRINCIPAL);
        let edition = Edition {
            path: modules.iter().map(|module| module.name().to_owned()).collect(),
            modules: modules.iter().map(Module::digest).collect(),
            signatures: id.map(|id| vec![LawSignature::new(&self.key(law), law, id)]),
        };
        Ok((modules, edition))
    }

    fn adopt(
        &self,
        newcomer: &Client,
        controller: PublicKey,
        law: &Law,
        args: TermBuf,
    ) -> Result<()> {
        let name = law.name.clone();
        let token = match name.as_str() {
            INITIATOR => self.initiator.clone(),
            _ => self.secret("token", &name).to_string().parse().map_err(|e| anyhow!("{e}"))?,
        };
        let mut adoption = Adoption {
            name,
            law: law.id.to_string(),
            token: Some(token),
            args,
            ..Adoption::default()
        };
        adoption.prove(&self.key(&law.name), controller);
        newcomer.adopt(&adoption)?.map(drop).map_err(|outcome| anyhow!("{}: {outcome}", law.name))
    }

    fn key(&self, name: &str) -> SecretKey {
        SecretKey::from_seed(self.secret("key", name))
    }

    fn secret(&self, kind: &str, name: &str) -> Digest {
        Digest::of([self.seed.0.as_slice(), kind.as_bytes(), name.as_bytes()])
    }
}

impl Charter {
    /// Certifies a controller, and has the founder list it.
    pub(crate) fn invite(
        &self,
        founder: &Client,
        authority: &SecretKey,
        guest: Listing,
        address: String,
    ) -> Result<Invitation> {
        ensure!(
            authority.public() == self.authority,
            "this enterprise's controllers are certified by {}",
            self.authority
        );
        ensure!(
            founder.identity()?.key == self.founder.1,
            "this is not {}, where the enterprise was founded",
            self.founder.0
        );
        let port = address.rsplit_once(':').and_then(|(_, port)| port.parse::<u16>().ok());
        ensure!(port.is_some(), "{address:?} is not HOST:PORT");
        let certificate = certify(authority, &guest.name, guest.key)?;
        founder.list_peer(&guest)?;
        Ok(Invitation { charter: self.clone(), certificate, address })
    }
}

impl Invitation {
    /// Gives the address of the law server.
    pub(crate) fn accept(self, operator: &Client) -> Result<String> {
        let Charter { membership, founder: (name, key), root, .. } = self.charter;
        operator.certify(&self.certificate)?;
        operator.list_peer(&Listing { name, key, address: Some(self.address) })?;
        if operator.laws()?.iter().all(|law| law.id != membership.root) {
            operator.load(&[&root.0], &[])?;
        }
        operator.join(&membership)?;
        Ok(membership.law_server)
    }
}

fn certify(authority: &SecretKey, name: &str, subject: PublicKey) -> Result<Certificate> {
    lgi_abi::name::check_name(name)?;
    let claims = Claims {
        subject,
        attributes: vec![format!("controller({})", TermBuf::text(name)).parse()?],
        expires: cert::from_now(TERM)?,
        once_for: None,
        serial: Digest::random()?,
        maker: None,
    };
    Ok(Certificate::issue(authority, claims))
}
