//! A throwaway PostgreSQL on loopback.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::net::TcpListener;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread::sleep;
use std::time::Duration;

use tempfile::TempDir;

/// That of the role `lgi`.
pub const PASSWORD: &str = "s3cret-Pa55";
/// PostgreSQL refuses to run as root.
const NOBODY: u32 = 65_534;

/// Dropping it stops and deletes it.
pub struct Database {
    /// Where it listens.
    pub port: u16,
    folder: TempDir,
    is_root: bool,
}

impl Database {
    /// A new one, running.
    pub fn start() -> Self {
        let database = Self::empty();
        database.write("password", PASSWORD);
        database.run(
            "initdb",
            "-D data -U lgi -A scram-sha-256 --pwfile password --no-sync --locale C",
        );
        database.resume();
        database
    }

    /// Makes another a synchronous standby of this one.
    pub fn replicate_to(&self, standby: &Self) {
        drop(fs::remove_dir_all(standby.path("data")));
        standby.run("pg_basebackup", &format!("-D data -R -c fast --no-sync -d {}", self.url()));
        standby.resume();
        self.configure("synchronous_standby_names = '*'");
        while self.sql("SELECT count(*) FROM pg_stat_replication WHERE sync_state = 'sync'") != "1"
        {
            sleep(Duration::from_millis(50));
        }
    }

    /// A place for a standby.
    pub fn empty() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let is_root = folder.path().metadata().unwrap().uid() == 0;
        if is_root {
            chown(&folder, Some(NOBODY), Some(NOBODY)).unwrap();
        }
        // Below the ports that the system hands out, so that no client takes it while it is down.
        let mut ports = fastrand::u16(10_000..19_000)..20_000;
        Self {
            port: ports.find(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok()).unwrap(),
            folder,
            is_root,
        }
    }

    /// With the password.
    pub fn url(&self) -> String {
        format!("postgres://lgi:{PASSWORD}@127.0.0.1:{}/postgres", self.port)
    }

    /// What psql prints.
    pub fn sql(&self, statement: &str) -> String {
        checked(self.command("psql").args([
            "-XAtq",
            "-v",
            "ON_ERROR_STOP=1",
            "-c",
            statement,
            &self.url(),
        ]))
    }

    /// Adds lines to its configuration, and has it read that again.
    pub fn configure(&self, lines: &str) {
        let mut file =
            OpenOptions::new().append(true).open(self.path("data/postgresql.conf")).unwrap();
        writeln!(file, "{lines}").unwrap();
        self.run("pg_ctl", "reload -D data");
    }

    /// Stops it as a crash would.
    pub fn crash(&self) {
        self.run("pg_ctl", "stop -D data -m immediate");
    }

    /// Starts it again.
    pub fn resume(&self) {
        let options =
            format!("-p {} -c listen_addresses=127.0.0.1 -c unix_socket_directories=", self.port);
        checked(self.command("pg_ctl").args(["start", "-D", "data", "-l", "log", "-o", &options]));
    }

    /// Makes a standby the primary.
    pub fn promote(&self) {
        self.run("pg_ctl", "promote -D data");
    }

    /// Writes a file that only the server can read, and gives its path.
    pub fn write(&self, name: &str, content: &str) -> PathBuf {
        let (path, owner) = (self.path(name), self.is_root.then_some(NOBODY));
        fs::write(&path, content).and_then(|()| chown(&path, owner, owner)).unwrap();
        fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).unwrap();
        path
    }

    /// Runs one of PostgreSQL's programs in its folder, and gives the output.
    pub fn run(&self, program: &str, arguments: &str) -> String {
        checked(self.command(program).args(arguments.split(' ')))
    }

    /// A file in its folder.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn command(&self, program: &str) -> Command {
        // Debian keeps the server's programs off the path.
        let versions = Path::new("/usr/lib/postgresql").read_dir().into_iter().flatten().flatten();
        let debian =
            versions.map(|it| it.path().join("bin")).filter(|it| it.join("initdb").exists()).max();
        let mut command = Command::new(debian.unwrap_or_default().join(program));
        if self.is_root {
            command.uid(NOBODY).gid(NOBODY);
        }
        command.current_dir(&self.folder).env("HOME", self.folder.path());
        command
    }
}

#[track_caller]
fn checked(command: &mut Command) -> String {
    let output = command.output();
    assert!(
        output.is_ok(),
        "these tests need PostgreSQL's server, which `cargo xtask test` installs: {output:?}"
    );
    let output = output.unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).trim().to_owned()
}

impl Drop for Database {
    fn drop(&mut self) {
        drop(self.command("pg_ctl").args(["stop", "-D", "data", "-m", "immediate"]).output());
    }
}
