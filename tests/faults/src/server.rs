//! One `lgi serve` that keeps its folder and its ports from one process to the next.

use std::fs::{self, OpenOptions};
use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, anyhow, ensure};
use lgi_client::Client;
use lgi_protocol::Token;
use lgi_protocol::api::Listing;

use crate::cast;

/// Dropping it kills it.
pub struct Server {
    /// Its name as a controller.
    pub name: &'static str,
    /// More arguments for `lgi serve`, from its next start.
    pub flags: Vec<String>,
    lgi: PathBuf,
    data: PathBuf,
    listen: String,
    links: String,
    process: Option<Child>,
}

/// Servers that are certified, have the law `budget`, and all dial each other. The first has its store
/// in `database`, if there is one.
pub fn federation(
    lgi: &Path,
    folder: &Path,
    names: &[&'static str],
    mut database: Option<&str>,
) -> Result<Vec<Server>> {
    let (mut servers, mut listings) = (Vec::new(), Vec::new());
    for &name in names {
        let flags = database.take().map(|url| format!("--store={url}")).into_iter().collect();
        let mut server = Server::new(name, lgi, folder.join(name), flags)?;
        server.start()?;
        let operator = server.operator()?;
        let key = operator.identity()?.key;
        operator.certify(&cast::controller_certificate(name, key)?)?;
        operator.load(&[cast::law("budget")?.bytes()], &[])?;
        listings.push(Listing { name: name.to_owned(), key, address: Some(server.links.clone()) });
        servers.push(server);
    }
    for server in &servers {
        for listing in listings.iter().filter(|listing| listing.name != server.name) {
            server.operator()?.list_peer(listing)?;
        }
    }
    Ok(servers)
}

impl Server {
    fn new(name: &'static str, lgi: &Path, data: PathBuf, flags: Vec<String>) -> Result<Self> {
        // Below the ports that the system hands out, so that no client takes one while its server is down.
        let ports = (fastrand::u16(20_000..30_000)..32_000).map(|port| format!("127.0.0.1:{port}"));
        let mut free = ports.filter(|address| TcpListener::bind(address).is_ok());
        let (listen, links) = free.next().zip(free.next()).context("no port is free")?;
        Ok(Self { name, flags, lgi: lgi.to_owned(), data, listen, links, process: None })
    }

    /// Starts another process on the same database.
    pub fn colleague(&self, number: usize) -> Result<Self> {
        let data = self.data.with_file_name(format!("{}-{number}", self.name));
        let mut other = Self::new(self.name, &self.lgi, data, self.flags.clone())?;
        other.start()?;
        for file in ["operator.token", "adoption.token"] {
            fs::copy(self.data.join(file), other.data.join(file))?;
        }
        Ok(other)
    }

    /// Sends it a signal, such as `STOP`.
    pub fn signal(&self, signal: &str) -> Result<()> {
        let kill =
            format!("kill -{signal} {}", self.process.as_ref().context("it is not running")?.id());
        ensure!(Command::new("sh").args(["-c", &kill]).status()?.success(), "`{kill}` failed");
        Ok(())
    }

    /// Returns once it is serving.
    pub fn start(&mut self) -> Result<()> {
        let mut line = String::new();
        BufReader::new(self.spawn()?.stdout.as_mut().context("no output")?).read_line(&mut line)?;
        ensure!(line.starts_with("Listening"), "{} did not start", self.name);
        Ok(())
    }

    /// Returns at once.
    pub fn spawn(&mut self) -> Result<&mut Child> {
        let log =
            OpenOptions::new().create(true).append(true).open(self.data.with_extension("log"))?;
        let mut serve = Command::new(&self.lgi);
        serve
            .args(["serve", "--listen", &self.listen, "--links", &self.links, "--data"])
            .arg(&self.data)
            .args(&self.flags);
        Ok(self.process.insert(serve.stdout(Stdio::piped()).stderr(log).spawn()?))
    }

    /// SIGKILL.
    pub fn kill(&mut self) -> Result<()> {
        let mut process = self.process.take().context("it is not running")?;
        ensure!(process.try_wait()?.is_none(), "{} has ended by itself", self.name);
        process.kill()?;
        Ok(process.wait().map(drop)?)
    }

    /// Its folder.
    pub fn data(&self) -> &Path {
        &self.data
    }

    /// The process's folder under `/proc`.
    pub fn proc(&self) -> Result<PathBuf> {
        Ok(format!("/proc/{}", self.process.as_ref().context("it is not running")?.id()).into())
    }

    /// A client with the adoption token.
    pub fn newcomer(&self) -> Result<Client> {
        self.client("adoption.token")
    }

    /// A client with any token.
    pub fn with(&self, token: Token) -> Client {
        Client::new(&format!("http://{}", self.listen), token)
    }

    /// A client with the operator's token.
    pub fn operator(&self) -> Result<Client> {
        self.client("operator.token")
    }

    /// Makes an agent under `budget`, and gives its actor's client.
    pub fn adopt(&self, address: &str, funds: u64) -> Result<Client> {
        let newcomer = self.newcomer()?;
        let adoption =
            cast::adoption(address, "budget", Some(funds), newcomer.health()?.controller)?;
        let adopted = newcomer.adopt(&adoption)?.map_err(|outcome| anyhow!("{outcome}"))?;
        Ok(self.with(adopted.token))
    }

    fn client(&self, token_file: &str) -> Result<Client> {
        let token =
            fs::read_to_string(self.data.join(token_file))?.parse().map_err(anyhow::Error::msg)?;
        Ok(self.with(token))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        drop(self.kill());
    }
}
