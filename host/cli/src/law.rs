//! `lgi law`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::{Args, Subcommand};
use lgi_abi::manifest::{Kind, Shape};
use lgi_abi::name::check_name;
use lgi_build::Toolchain;
use lgi_engine::{Bound, Module, identify, unguarded};
use lgi_protocol::api::Law;
use lgi_protocol::text::printable;
use lgi_protocol::{Digest, LawId, LawSignature, Succession};
use serde_json::json;

use crate::output::{Output, Status, join, short};
use crate::remote::Remote;
use crate::{bench, files, inspect, policy, upgrade};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Start a law's crate, with a working policy and a scenario
    New {
        /// The folder to make; its last part is the law's name
        #[arg(value_name = "NAME")]
        folder: PathBuf,
    },
    /// Compile a law's crate to NAME.wasm, fetching Rust's wasm32 target if it is missing
    Build {
        /// The crate
        #[arg(default_value = ".")]
        folder: PathBuf,
        /// Where to write the module [default: NAME.wasm in the crate]
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
    },
    Bench(bench::Bench),
    /// Write settings into a copy of a module
    #[command(after_help = BIND_HELP)]
    Bind {
        /// A bundled name or a path
        module: String,
        /// `lgi law inspect` lists a module's settings
        #[arg(required = true, value_name = "SETTING=VALUE")]
        settings: Vec<String>,
        /// Where to write the copy
        #[arg(short, long, value_name = "FILE")]
        output: PathBuf,
    },
    /// Sign the name and id of a chain's last level, for a legislator or a portal
    Sign {
        #[command(flatten)]
        chain: Modules,
        /// The signer's key file
        #[arg(long, value_name = "FILE")]
        key: PathBuf,
        /// Sign it as the successor of the law with this id, for `lgi law upgrade`
        #[arg(long, value_name = "ID")]
        succeeds: Option<LawId>,
        /// Where to write the signature [default: NAME.sig, or NAME.succession]
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
    },
    /// Print a module's manifest and settings
    Inspect {
        /// A bundled name or a path
        module: String,
    },
    /// Print the id of each level of a chain
    Id(Modules),
    /// Write a bundled module to a file
    Export {
        /// One of those in `lgi law list --bundled`
        name: String,
        /// Where to write it
        #[arg(short, long, value_name = "FILE")]
        output: PathBuf,
    },
    /// Load a chain into a controller (operator)
    Load {
        #[command(flatten)]
        chain: Modules,
        /// A file from `lgi law sign`, for any level; may be repeated
        #[arg(short, long = "signature", value_name = "FILE")]
        signatures: Vec<PathBuf>,
        #[command(flatten)]
        remote: Remote,
    },
    /// Move a law's agents to the successor that its legislator has signed (operator)
    Upgrade(upgrade::Upgrade),
    /// List a controller's laws (operator)
    List {
        /// List the bundled modules instead
        #[arg(long)]
        bundled: bool,
        #[command(flatten)]
        remote: Remote,
    },
    /// Close a law to new agents; those it has go on (operator)
    Retire {
        /// Its name, its id, or at least eight digits of that
        law: String,
        #[command(flatten)]
        remote: Remote,
    },
}

#[derive(Args)]
pub(crate) struct Modules {
    /// The chain, root first: bundled names or paths
    #[arg(required = true, value_name = "MODULE")]
    pub(crate) names: Vec<String>,
}

const BIND_HELP: &str = "\
Values, where KEY is a public key or a file with one:
  authority, legislator, controllers  KEY
  alias          AGENT:KEY, or AGENT@CONTROLLER:KEY once the root's `controllers` is bound
  portal         a law's id, or NAME:KEY for whatever KEY has signed under that name
  predecessor    the file of the module that this one is to replace, or its hash
  anything else  a term, or @FILE for the text in a file

Example:
  lgi law bind purchasing admin=admin.key chief=chief:chief.key -o ours.wasm";

impl Command {
    pub(crate) fn run(self, out: Output) -> Result<Status> {
        match self {
            Self::New { folder } => new(out, &folder),
            Self::Bench(bench) => bench.run(out),
            Self::Build { folder, output } => {
                let module = build(&folder)?;
                let beside = folder.join(format!("{}.wasm", module.name()));
                save(out, &module, &output.unwrap_or(beside))
            }
            Self::Bind { module, settings, output } => {
                let bound = bind(&files::module(&module)?, &settings)?;
                // A root is a whole chain, so settings that do not go together show already.
                if bound.refines().is_none() {
                    identify(std::slice::from_ref(&bound))?;
                }
                save(out, &bound, &output)
            }
            Self::Sign { chain, key, succeeds, output } => {
                sign(out, &chain, &key, succeeds, output)
            }
            Self::Upgrade(upgrade) => upgrade.run(out),
            Self::Inspect { module } => inspect::show(out, &files::module(&module)?),
            Self::Id(chain) => {
                let modules = files::modules(&chain.names)?;
                let levels: Vec<_> = identify(&modules)?.into_iter().zip(&modules).collect();
                let json: Vec<_> =
                    levels.iter().map(|(id, m)| json!({ "id": id, "name": m.name() })).collect();
                out.show(
                    &json,
                    join(levels.iter().map(|(id, m)| format!("{id}  {}", m.name())), "\n"),
                )
            }
            Self::Export { name, output } => save(out, &files::module(&name)?, &output),
            Self::Load { chain, signatures, remote } => {
                let modules = files::modules(&chain.names)?;
                let signatures = files::signatures(&signatures)?;
                let files: Vec<_> = modules.iter().map(Module::bytes).collect();
                let law = remote.operator()?.load(&files, &signatures)?;
                unguarded(&modules, 0)
                    .iter()
                    .for_each(|it| eprintln!("warning: {}", printable(it)));
                out.show(&law, format!("{}  {}", law.id, levels(&law)))
            }
            Self::List { bundled: true, .. } => bundled(out),
            Self::List { remote, .. } => {
                let none = "No law is loaded; `lgi law load` adds one.";
                out.list(&remote.operator()?.laws()?, line, none)
            }
            Self::Retire { law, remote } => {
                let law = remote.operator()?.retire(&law)?;
                out.show(&law, line(&law))
            }
        }
    }
}

fn new(out: Output, folder: &Path) -> Result<Status> {
    let name = folder.file_name().unwrap_or(folder.as_os_str()).to_string_lossy();
    check_name(&name)?;
    lgi_build::scaffold(&name, folder)?;
    let folder = folder.to_string_lossy();
    let text = format!(
        "Made {folder}. Its policy is src/lib.rs. Next:\n  cd {folder} && lgi law build && lgi test . && lgi check {name}.wasm"
    );
    out.show(&json!({ "name": name, "folder": folder }), text)
}

fn build(folder: &Path) -> Result<Module> {
    match lgi_build::compile(&Toolchain::find()?, folder, &[])?.as_slice() {
        [built] => files::module(&built.path.to_string_lossy()),
        several => {
            let names = join(several.iter().map(|built| &built.name), ", ");
            bail!("{} has several modules ({names}); name the folder of one", folder.display())
        }
    }
}

fn save(out: Output, module: &Module, path: &Path) -> Result<Status> {
    files::write_module(path, module)?;
    let unbound =
        module.settings().filter(|(setting, value)| setting.kind.is_required() && value.is_none());
    let unbound: Vec<_> = unbound.map(|(setting, _)| &setting.name).collect();
    let (path, bytes) = (path.to_string_lossy(), module.bytes().len());
    let left = if unbound.is_empty() { "" } else { "; before a controller takes it, bind " };
    let text = format!("Wrote {path} ({bytes} bytes){left}{}", join(&unbound, ", "));
    out.show(
        &json!({ "name": module.name(), "file": path, "bytes": bytes, "unbound": unbound }),
        text,
    )
}

fn bind(module: &Module, settings: &[String]) -> Result<Module> {
    let mut values: Vec<(&str, String)> = Vec::new();
    for setting in settings {
        let (name, value) =
            setting.split_once('=').ok_or_else(|| anyhow!("{setting:?} is not SETTING=VALUE"))?;
        ensure!(values.iter().all(|&(earlier, _)| earlier != name), "`{name}` is given twice");
        let declared = module.declaration(name)?;
        let key = |key| files::public_key(key).with_context(|| format!("the setting `{name}`"));
        // The engine reads keys only as hex, and here they may be files.
        let value = match (&declared.kind, value.split_once(':')) {
            (Kind::Authority | Kind::Legislator | Kind::Controllers, _) => {
                Bound::Key(key(value)?).to_string()
            }
            (Kind::Alias | Kind::Portal, Some((named, file))) => format!("{named}:{}", key(file)?),
            (Kind::Predecessor, _) if value.parse::<Digest>().is_err() => {
                files::module(value)?.digest().to_string()
            }
            (Kind::Value(_), _) if let Some(file) = value.strip_prefix('@') => {
                let text = policy::read(file.as_ref())?;
                Bound::spell_file(declared, &text).map_err(|error| anyhow!("{file}: {error}"))?
            }
            (Kind::Value(Shape::Text | Shape::List(_)), _) if Path::new(value).is_file() => {
                bail!(
                    "{value} is a file: write {name}=@{value} for its text, or put its name in double quotes"
                )
            }
            _ => value.to_owned(),
        };
        values.push((name, value));
    }
    Ok(module
        .bind(&values.iter().map(|(name, value)| (*name, value.as_str())).collect::<Vec<_>>())?)
}

fn sign(
    out: Output,
    chain: &Modules,
    key: &Path,
    succeeds: Option<LawId>,
    output: Option<PathBuf>,
) -> Result<Status> {
    let modules = files::modules(&chain.names)?;
    let (id, module) = identify(&modules)?.pop().zip(modules.last()).context("no module")?;
    let (key, name) = (files::secret_key(key)?, module.name());
    let extension = if succeeds.is_some() { "succession" } else { "sig" };
    let path = output.unwrap_or_else(|| format!("{name}.{extension}").into());
    let wrote = format!("Wrote {}, which signs {name} {id}", path.display());
    let Some(old) = succeeds else {
        let signature = LawSignature::new(&key, name, id);
        files::write_json(&path, &signature)?;
        return out.show(&signature, wrote);
    };
    let succession = Succession::new(&key, old, name, id);
    files::write_json(&path, &succession)?;
    out.show(&succession, format!("{wrote} as the successor of {}", short(old)))
}

fn bundled(out: Output) -> Result<Status> {
    let modules = lgi_laws::names().map(files::module).collect::<Result<Vec<_>>>()?;
    let json: Vec<_> =
        modules.iter().map(|m| json!({ "name": m.name(), "refines": m.refines() })).collect();
    let line = |module: &Module| match module.refines() {
        Some(superior) => format!("{:<16} refines {superior}", module.name()),
        None => module.name().to_owned(),
    };
    out.show(&json, join(modules.iter().map(line), "\n"))
}

fn line(law: &Law) -> String {
    let end = match law.successor {
        Some(successor) => format!("  (replaced by {})", short(successor)),
        None if law.retired => "  (retired)".to_owned(),
        None => String::new(),
    };
    format!("{}  {}{end}", short(law.id), levels(law))
}

pub(crate) fn levels(law: &Law) -> String {
    join(law.chain.iter().map(|level| &level.name), " > ")
}
