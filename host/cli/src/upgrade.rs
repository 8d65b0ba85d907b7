//! `lgi law upgrade`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use lgi_abi::manifest::Kind;
use lgi_engine::Module;
use lgi_protocol::api::{self, Migration, Replacement};
use lgi_protocol::text::printable;

use crate::files;
use crate::law::{Modules, levels};
use crate::output::{Output, Status, plural, short};
use crate::remote::Remote;

#[derive(Args)]
#[command(after_help = "\
The chain is the old law's superiors, its new version, and any levels to be added below that. Laws \
that refine the old one move with it. If any agent's migration fails, nothing changes.

Example:
  lgi law id old.wasm
  lgi law sign new.wasm --key legislator.key --succeeds OLD_ID -o new.succession
  lgi law upgrade new.wasm --succession new.succession --dry-run")]
pub(crate) struct Upgrade {
    #[command(flatten)]
    chain: Modules,
    /// A file from `lgi law sign --succeeds`
    #[arg(long, value_name = "FILE")]
    succession: PathBuf,
    /// A file from `lgi law sign`, for a level whose superior has another legislator; may be repeated
    #[arg(short, long = "signature", value_name = "FILE")]
    signatures: Vec<PathBuf>,
    /// Try it on every agent, and change nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    remote: Remote,
}

impl Upgrade {
    pub(crate) fn run(self, out: Output) -> Result<Status> {
        let modules = files::modules(&self.chain.names)?;
        let succession =
            files::json(&self.succession, "a succession from `lgi law sign --succeeds`")?;
        let (files, signatures): (Vec<_>, _) =
            (modules.iter().map(Module::bytes).collect(), files::signatures(&self.signatures)?);
        let report =
            self.remote.operator()?.upgrade(&files, &signatures, &succession, self.dry_run)?;

        let mut lines = describe(&report);
        if let Some(last) =
            modules.last().filter(|last| report.failed == 0 && !has_legislator(last))
        {
            lines.push(format!(
                "{} has no legislator, so it cannot be replaced in its turn.",
                last.name()
            ));
        }
        out.show(&report, lines.join("\n"))?;
        Ok(if report.failed == 0 { Status::Fine } else { Status::Failed })
    }
}

fn has_legislator(module: &Module) -> bool {
    module.settings().any(|(setting, value)| setting.kind == Kind::Legislator && value.is_some())
}

fn describe(report: &api::Upgrade) -> Vec<String> {
    let law = |Replacement { old, new }: &Replacement| {
        format!("{} -> {}  {}", short(*old), short(new.id), levels(new))
    };
    let migration = |Migration { agent, operations }: &Migration| {
        format!("  {agent}: {}", printable(&operations.join(", ")))
    };
    let mut lines: Vec<_> = report.laws.iter().map(law).collect();
    lines.extend(
        report.migrations.iter().filter(|_| !report.in_force && report.failed == 0).map(migration),
    );
    lines.extend(report.failures.iter().map(|unmoved| format!("  {unmoved}")));
    lines.extend(report.warnings.iter().map(|warning| format!("warning: {}", printable(warning))));
    let [agents, failed] =
        [report.agents, report.failed].map(|count| plural(count as usize, "agent"));
    lines.push(match (report.in_force, report.failed) {
        (true, 0) => format!("{agents} moved."),
        (true, _) => format!(
            "{agents} moved, and {failed} stayed under the old law. The same command tries again."
        ),
        (false, 0) => format!("{agents} would move. Nothing has changed."),
        (false, _) => format!("{failed} could not move, so nothing has changed."),
    });
    lines
}
