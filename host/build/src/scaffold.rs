//! Writes a new law's crate.

use std::fs;
use std::path::Path;

use crate::Error;

include!(concat!(env!("OUT_DIR"), "/sdk.rs"));

const TEMPLATE: [(&str, &str); 4] = [
    ("Cargo.toml", include_str!("../template/Cargo.toml.in")),
    (".gitignore", "/target\n/lgi-data\n/lgi-agents\n*.key\n"),
    ("src/lib.rs", include_str!("../template/lib.rs.in")),
    ("{{name}}.scenario", include_str!("../template/scenario.in")),
];

/// Writes a working law called `name` into `folder`, with a scenario and a copy of the SDK.
/// The name must already have passed the rule for names.
pub fn scaffold(name: &str, folder: &Path) -> Result<(), Error> {
    if folder.read_dir().is_ok_and(|mut entries| entries.next().is_some()) {
        return Err(Error::Occupied(folder.to_owned()));
    }
    let write = |path: &Path, text: &str| {
        let path = folder.join(path);
        let made = path.parent().map_or(Ok(()), fs::create_dir_all);
        made.and_then(|()| fs::write(&path, text)).map_err(|error| Error::File(path, error))
    };
    // A package's name has no dot, starts with a letter, and must not be that of a dependency.
    let package = format!("law-{}", name.replace('.', "-").to_lowercase());
    let fill = |text: &str| text.replace("{{name}}", name).replace("{{package}}", &package);
    for (path, text) in TEMPLATE {
        write(fill(path).as_ref(), &fill(text))?;
    }
    // Cargo keeps the versions that this build was tested with, and drops the rest.
    write("Cargo.lock".as_ref(), LOCK)?;
    SDK.iter().try_for_each(|(path, text)| write(&Path::new("vendor").join(path), text))
}
