//! `lgi test`.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Args;
use lgi_check::{Flaw, FlawKind, Pass, Runner};
use lgi_protocol::api::Explanation;
use lgi_protocol::text::printable;
use serde::Serialize;
use serde_json::json;

use crate::output::{Output, Status, join, plural};
use crate::{files, tree};

#[derive(Args)]
#[command(after_help = "\
A scenario:
  law b = budget                          # a chain, root first: bundled names or paths
  ann adopts b with bank: funds(100)      # a certificate from the authority `bank`
  bob adopts b
  ann -> bob: send-budget(60)
  expect bob receives send-budget(_)      # or: receives nothing, has, lacks, owes
  ann -> bob: send-budget(60)
  expect refused: \"too small\"
  wait 90m
  restart
  expect bob has budget(60)")]
pub(crate) struct Test {
    /// Scenario files, or folders to search for *.scenario
    #[arg(value_name = "PATH", default_value = ".")]
    paths: Vec<PathBuf>,
    /// Use NAME.wasm from this folder in place of the bundled law NAME
    #[arg(long, value_name = "FOLDER")]
    modules: Option<PathBuf>,
    /// Show every ruling as a tree: what each level found, proposed, kept or refused
    #[arg(long)]
    trace: bool,
}

/// What became of one file.
#[derive(Serialize)]
#[serde(tag = "result", rename_all = "kebab-case")]
enum Verdict {
    Passed { expectations: usize, warnings: Vec<String> },
    Failed(Place),
    Unusable(Place),
}

#[derive(Default, Serialize)]
struct Place {
    line: Option<usize>,
    column: Option<usize>,
    source: String,
    message: String,
    notes: Vec<String>,
}

#[derive(Serialize)]
struct Run {
    file: String,
    #[serde(flatten)]
    verdict: Verdict,
    #[serde(skip_serializing_if = "Option::is_none")]
    trace: Option<Vec<Traced>>,
}

/// A ruling, and the line that led to it.
#[derive(Serialize)]
struct Traced {
    line: usize,
    #[serde(skip)]
    source: String,
    #[serde(flatten)]
    explanation: Explanation,
}

impl Test {
    pub(crate) fn run(self, out: Output) -> Result<Status> {
        let paths = scenarios(&self.paths)?;
        if let Some(folder) = &self.modules {
            ensure!(folder.is_dir(), "--modules: {} is no folder", folder.display());
        }
        let runner = Runner::new(self.modules)?;
        let (mut runs, mut status) = (Vec::new(), Status::Fine);
        for path in paths {
            let mut trace = self.trace.then(Vec::new);
            let verdict = judge(&runner, &path, trace.as_mut());
            for rulings in trace.iter().flat_map(|trace| trace.chunk_by(|a, b| a.line == b.line)) {
                out.say(draw(rulings))?;
            }
            let run = Run { file: path.to_string_lossy().into_owned(), verdict, trace };
            out.say(describe(&run))?;
            status = status.max(match run.verdict {
                Verdict::Passed { .. } => Status::Fine,
                Verdict::Failed(_) => Status::Failed,
                Verdict::Unusable(_) => Status::Unusable,
            });
            runs.push(run);
        }
        let passed =
            runs.iter().filter(|run| matches!(run.verdict, Verdict::Passed { .. })).count();
        let failed = runs.len() - passed;
        let json = json!({ "passed": passed, "failed": failed, "scenarios": runs });
        out.show(&json, format!("{passed} passed, {failed} failed"))?;
        Ok(status)
    }
}

pub(crate) fn scenarios(paths: &[PathBuf]) -> Result<BTreeSet<PathBuf>> {
    let mut all = BTreeSet::new();
    for path in paths {
        let found = find(path).with_context(|| path.display().to_string())?;
        ensure!(!found.is_empty(), "{} has no *.scenario files", path.display());
        all.extend(found);
    }
    Ok(all)
}

/// The file itself, or the scenarios under a folder. Links to folders are not followed.
fn find(path: &Path) -> std::io::Result<Vec<PathBuf>> {
    if !path.metadata()?.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let mut found = Vec::new();
    for entry in path.read_dir()? {
        let entry = entry?;
        let (name, path) = (entry.file_name(), entry.path());
        let is_scenario = path.extension().is_some_and(|end| end.eq_ignore_ascii_case("scenario"));
        let is_skipped = name == "target" || name.as_encoded_bytes().starts_with(b".");
        if !is_skipped && (entry.file_type()?.is_dir() || is_scenario) {
            found.extend(find(&path)?);
        }
    }
    Ok(found)
}

fn judge(runner: &Runner, path: &Path, trace: Option<&mut Vec<Traced>>) -> Verdict {
    let text = match files::text(path) {
        Ok(text) => text,
        Err(error) => {
            return Verdict::Unusable(Place {
                message: error.root_cause().to_string(),
                ..Place::default()
            });
        }
    };
    let (folder, lines) = (path.parent().unwrap_or(path), text.lines().collect::<Vec<_>>());
    let source = |line: usize| lines.get(line - 1).unwrap_or(&"").replace('\t', " ");
    let result = match trace {
        None => runner.run(&text, folder),
        Some(trace) => runner.trace(&text, folder, |line, explanation| {
            trace.push(Traced { line, source: source(line), explanation });
        }),
    };
    match result {
        Ok(Pass { expectations, warnings }) => {
            let warnings = warnings.iter().map(|(line, what)| format!("line {line}: {what}"));
            Verdict::Passed { expectations, warnings: warnings.collect() }
        }
        Err(Flaw { kind, line, column, message, notes }) => {
            let place = Place { line: Some(line), column, source: source(line), message, notes };
            if kind == FlawKind::Failed { Verdict::Failed(place) } else { Verdict::Unusable(place) }
        }
    }
}

/// The rulings of one line. That has only its number if it has a password in it.
fn draw(rulings: &[Traced]) -> String {
    let is_secret = |source: &str| {
        source.contains("reconnects") || rulings.iter().any(|it| it.explanation.concealed)
    };
    let heading = rulings.first().map(|Traced { line, source, .. }| {
        format!("{line:>6} | {}", printable(if is_secret(source) { "" } else { source }))
    });
    let trees = join(rulings.iter().map(|it| tree::draw(&it.explanation)), "\n");
    join(heading.into_iter().chain(trees.lines().map(|line| format!("         {line}"))), "\n")
}

fn describe(Run { file, verdict, .. }: &Run) -> String {
    let file = printable(file);
    let (word, Place { line, column, source, message, notes }) = match verdict {
        Verdict::Passed { expectations, warnings } => {
            let warnings =
                join(warnings.iter().map(|what| format!("\n         warning: {what}")), "");
            return format!("ok     {file} ({}){warnings}", plural(*expectations, "expectation"));
        }
        Verdict::Failed(place) => ("FAILED", place),
        Verdict::Unusable(place) => ("ERROR ", place),
    };
    let at: String = line.iter().chain(column).map(|number| format!(":{number}")).collect();
    let mut lines = vec![format!("{word} {file}{at}")];
    // A long line is cut to the part around the column.
    let skipped = column.unwrap_or(0).saturating_sub(100);
    let shown: String = source.chars().skip(skipped).take(160).collect();
    lines.extend(line.map(|line| format!("{line:>6} | {}", printable(&shown))));
    lines.extend(column.map(|column| format!("       | {:>1$}", "^", column - skipped)));
    lines.push(format!("         {}", printable(message)));
    lines.extend(notes.iter().map(|note| format!("         note: {note}")));
    lines.join("\n")
}
