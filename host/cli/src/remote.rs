//! Finds the controller, and the token for it.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use clap::Args;
use lgi_abi::manifest::check_name;
use lgi_client::Client;
use lgi_protocol::{Digest, Token};
use lgi_server::{Folder, write_secret};

use crate::files;
use crate::serve::{DEFAULT_ADDRESS, DEFAULT_DATA};

#[derive(Args)]
#[command(next_help_heading = "Controller")]
pub(crate) struct Remote {
    /// The controller's address [default: the one in its data folder]
    #[arg(long, env = "LGI_URL")]
    url: Option<String>,
    /// The controller's data folder, where its address and first tokens are
    #[arg(long, env = "LGI_DATA", value_name = "FOLDER", default_value = DEFAULT_DATA)]
    data: PathBuf,
    /// The file with the token to use, in place of the usual one
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
}

/// What an actor needs on top of that.
#[derive(Args)]
pub(crate) struct Actor {
    #[command(flatten)]
    pub(crate) remote: Remote,
    /// Where `lgi adopt` keeps each agent's token
    #[arg(long, env = "LGI_AGENTS", value_name = "FOLDER", default_value = "lgi-agents")]
    agents: PathBuf,
}

impl Remote {
    pub(crate) fn operator(&self) -> Result<Client> {
        self.client(
            &self.folder().operator_token(),
            "the operator's token, which `lgi serve` writes into --data",
        )
    }

    pub(crate) fn newcomer(&self) -> Result<Client> {
        self.client(
            &self.folder().adoption_token(),
            "the adoption token, which `lgi serve` writes into --data",
        )
    }

    fn client(&self, usual: &Path, what: &str) -> Result<Client> {
        let url = match &self.url {
            Some(url) => url.clone(),
            None if self.folder().url().exists() => files::text(&self.folder().url())?,
            None => DEFAULT_ADDRESS.to_owned(),
        };
        let (scheme, address) = url.trim().split_once("://").unwrap_or(("http", url.trim()));
        ensure!(
            scheme == "http",
            "{url}: lgi speaks only plain HTTP; tunnel to the controller's machine"
        );
        let token = token(self.token_file.as_deref().unwrap_or(usual));
        let token = token.with_context(|| format!("cannot read {what} (or give --token-file)"))?;
        Ok(Client::new(&format!("http://{address}"), token))
    }

    fn folder(&self) -> Folder {
        Folder(self.data.clone())
    }
}

impl Actor {
    pub(crate) fn client(&self, agent: &str) -> Result<Client> {
        let what = format!("{agent}'s token, which `lgi adopt` writes into --agents");
        self.remote.client(&self.token_file(agent)?, &what)
    }

    pub(crate) fn token_file(&self, agent: &str) -> Result<PathBuf> {
        check_name(agent)?;
        Ok(self.agents.join(format!("{agent}.token")))
    }

    /// The token for an agent that is to be adopted. It is on disk before the controller hears of
    /// it, so an adoption whose answer is lost can be repeated, though not at another controller.
    pub(crate) fn token_to_adopt(&self, agent: &str, controller: Digest) -> Result<Token> {
        let (path, owner) =
            (self.token_file(agent)?, self.agents.join(format!(".{agent}.controller")));
        if !path.exists() {
            let token = Token::generate()?;
            let written = fs::create_dir_all(&self.agents)
                .and_then(|()| fs::write(&owner, controller.to_string()))
                .and_then(|()| write_secret(&path, token.reveal()));
            written.with_context(|| path.display().to_string())?;
        }
        ensure!(
            files::text(&owner).is_ok_and(|owner| owner.trim().parse() == Ok(controller)),
            "{} is for another controller; delete it if that one is gone, or give --agents",
            path.display()
        );
        token(&path)
    }
}

fn token(path: &Path) -> Result<Token> {
    files::text(path)?.parse().map_err(|error| anyhow!("{}: {error}", path.display()))
}
