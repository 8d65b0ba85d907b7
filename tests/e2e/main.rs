//! The real `lgi` binary, as its three users meet it.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, reason = "these are tests")]

mod abuse;
mod author;
mod ci;
mod cli;
mod clients;
mod config;
mod console;
mod enterprise;
mod federation;
mod frozen;
mod gateway;
mod http;
mod journal;
mod life;
mod manual;
mod metrics;
mod openapi;
mod operator;
mod policy;
mod postgres;
mod quantities;
mod upgrade;
mod upkeep;
mod vendor;
mod x509;

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

const CHECKOUT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");
const LGI: &str = env!("CARGO_BIN_EXE_lgi");

/// Ann gets 100 under `budget`, and sends 60 of it to bob.
const TRANSFER: &str = "
lgi key new bank.key; lgi key new ann.key
lgi law bind budget bank=bank.key -o budget.wasm
lgi law load budget.wasm
lgi cert issue --authority bank.key --subject ann.key --once-for ann 'funds(100)' -o ann.cert
lgi adopt ann budget --key ann.key --cert ann.cert
lgi adopt bob budget
lgi send ann bob 'send-budget(60)'";

/// The first block of code after `lead` on a page of the docs.
fn example(page: &str, lead: &str) -> String {
    let page = fs::read_to_string(format!("{CHECKOUT}/{page}")).unwrap();
    let block = page.split_once(lead).unwrap().1.split("```").nth(1).unwrap();
    block.split_once('\n').unwrap().1.to_owned()
}

/// An empty folder outside the checkout, to run commands in.
struct Desk(TempDir);

/// What a command printed, standard output first, and its exit code.
struct Ran {
    code: i32,
    text: String,
}

/// A running `lgi serve`. Dropping it kills it with no warning.
struct Serving {
    process: Child,
    url: String,
    /// Where peers dial it.
    links: String,
}

impl Desk {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, file: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(file)
    }

    fn read(&self, file: &str) -> String {
        fs::read_to_string(self.path(file)).unwrap()
    }

    fn write(&self, file: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(file), content).unwrap();
    }

    /// A line for the shell, in which `lgi` is the binary under test.
    fn shell(&self, line: &str) -> Command {
        let folders = Path::new(LGI).parent().map(Path::to_owned).into_iter();
        let path = std::env::join_paths(
            folders.chain(std::env::split_paths(&std::env::var_os("PATH").unwrap())),
        );
        let mut shell = Command::new("sh");
        shell
            .args(["-ec", line])
            .current_dir(&self.0)
            .env("PATH", path.unwrap())
            .stdin(Stdio::null());
        // Keeps what is compiled for a new law from one run to the next.
        shell.env("CARGO_TARGET_DIR", concat!(env!("CARGO_TARGET_TMPDIR"), "/laws"));
        let inherited = std::env::vars().map(|(name, _)| name);
        for name in inherited.filter(|it| it.starts_with("LGI_") && !it.starts_with("LGI_TEST_")) {
            shell.env_remove(name);
        }
        shell
    }

    fn run(&self, line: &str) -> Ran {
        let output = self.shell(line).output().unwrap();
        let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        Ran { code: output.status.code().unwrap(), text }
    }

    #[track_caller]
    fn ok(&self, line: &str) -> String {
        self.check(line, 0, "")
    }

    #[track_caller]
    fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("{line} --json"))).unwrap()
    }

    #[track_caller]
    fn check(&self, line: &str, code: i32, saying: &str) -> String {
        let ran = self.run(line);
        assert!(
            ran.code == code && ran.text.contains(saying),
            "`{line}` exits {}:\n{}",
            ran.code,
            ran.text
        );
        ran.text
    }

    /// Repeats a command until it says something.
    #[track_caller]
    fn until(&self, line: &str, saying: &str) -> String {
        let start = Instant::now();
        loop {
            let Ran { text, .. } = self.run(line);
            if text.contains(saying) {
                return text;
            }
            assert!(start.elapsed() < Duration::from_secs(60), "`{line}` still says:\n{text}");
            thread::sleep(Duration::from_millis(50));
        }
    }

    fn serve(&self) -> Serving {
        self.serve_with("", "")
    }

    /// Its log goes to `serve.log`.
    fn serve_with(&self, before: &str, flags: &str) -> Serving {
        let mut serve = self.shell(&format!("{before}\nexec lgi serve --json {flags}"));
        serve.env("LGI_LISTEN", "127.0.0.1:0");
        let log = File::options().create(true).append(true).open(self.path("serve.log")).unwrap();
        let mut serving = Serving {
            process: serve.stdout(Stdio::piped()).stderr(log).spawn().unwrap(),
            url: String::new(),
            links: String::new(),
        };
        let ready = BufReader::new(serving.process.stdout.as_mut().unwrap()).lines().next();
        let ready: Value = serde_json::from_str(&ready.unwrap().unwrap()).unwrap();
        ready["url"]
            .as_str()
            .unwrap_or_else(|| unreachable!("{ready}"))
            .clone_into(&mut serving.url);
        ready["links"].as_str().unwrap_or_default().clone_into(&mut serving.links);
        serving
    }
}

impl Serving {
    /// Sends SIGTERM, and gives the exit code.
    fn stop(mut self) -> Option<i32> {
        let kill = format!("kill -TERM {}", self.process.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
        self.process.wait().unwrap().code()
    }
}

impl Drop for Serving {
    fn drop(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }
}
