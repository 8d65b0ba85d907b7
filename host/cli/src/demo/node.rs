//! A controller in a process of its own.

use std::env;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use lgi_client::Client;
use lgi_server::Folder;
use serde::Deserialize;

use crate::remote::token;

/// A running `lgi serve`.
pub(super) struct Node {
    pub(super) name: &'static str,
    process: Doomed,
    folder: Folder,
    pub(super) url: String,
    pub(super) links: String,
    pub(super) operator: Client,
}

/// Dropping it is `kill -9`.
struct Doomed(Child);

impl Drop for Doomed {
    fn drop(&mut self) {
        drop(self.0.kill().and_then(|()| self.0.wait()));
    }
}

impl Node {
    pub(super) fn start(name: &'static str, within: &Path) -> Result<Self> {
        #[derive(Deserialize)]
        struct Ready {
            url: String,
            links: String,
        }

        let folder = Folder(within.join(name));
        let mut serve = Command::new(env::current_exe()?);
        serve.args([
            "serve",
            "--json",
            "--listen",
            "127.0.0.1:0",
            "--links",
            "127.0.0.1:0",
            "--data",
        ]);
        let mut process =
            Doomed(serve.arg(&folder.0).stdout(Stdio::piped()).stderr(Stdio::null()).spawn()?);
        let mut line = String::new();
        BufReader::new(process.0.stdout.as_mut().context("no output")?).read_line(&mut line)?;
        let Ready { url, links } =
            serde_json::from_str(&line).with_context(|| format!("{name} did not start: {line}"))?;
        let operator = Client::new(&url, token(&folder.operator_token())?);
        Ok(Self { name, process, folder, url, links, operator })
    }

    pub(super) fn describe(&self) -> String {
        format!("{}  process {}, at {}", self.name, self.process.0.id(), self.url)
    }

    pub(super) fn newcomer(&self) -> Result<Client> {
        Ok(Client::new(&self.url, token(&self.folder.adoption_token())?))
    }
}

pub(super) fn until(what: &str, done: impl Fn() -> Result<bool>) -> Result<()> {
    let start = Instant::now();
    while !done()? {
        ensure!(start.elapsed() < Duration::from_secs(60), "{what} has taken over a minute");
        sleep(Duration::from_millis(10));
    }
    Ok(())
}
