//! `bindery pack`: a package as one file, the same wherever it is made.

use std::{
    fs::Permissions,
    io::{self, Write},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    process::ExitCode,
};

use anyhow::{Context, Result};
use bindery::Package;
use clap::Args;
use serde_json::json;
use sha2::{Digest, Sha256};

use super::{
    exit::bad_input,
    output::{print, shown},
};

const EXTENSION: &str = "bindery";

#[derive(Args)]
pub struct Pack {
    /// A folder with a bindery.toml, or a .wasm file
    #[arg(default_value = ".")]
    package: PathBuf,
    /// Where to write the archive [default: NAME-VERSION.bindery]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Pack {
    pub fn run(self) -> Result<ExitCode> {
        let package = Package::open(&self.package)?;
        let name = format!("{}-{}.{EXTENSION}", package.name(), package.version());
        let file = match self.output {
            Some(folder) if folder.is_dir() => folder.join(name),
            file => file.unwrap_or_else(|| name.into()),
        };
        if file.extension().is_none_or(|it| it != EXTENSION) {
            let cause = format!("{} is no name for an archive", shown(&file));
            return Err(bad_input(cause, format_args!("end it in .{EXTENSION}")));
        }
        let archive = package.pack();
        replace(&file, &archive).with_context(|| format!("cannot write {}", shown(&file)))?;
        let (digest, file) = (format!("{:x}", Sha256::digest(&archive)), shown(&file));
        // As `sha256sum` prints it.
        print(if self.json {
            json!({ "file": file, "sha256": digest }).to_string()
        } else {
            format!("{digest}  {file}")
        })?;
        Ok(ExitCode::SUCCESS)
    }
}

/// A failure leaves an earlier archive whole.
fn replace(file: &Path, content: &[u8]) -> io::Result<()> {
    let folder = Path::new(".").join(file.parent().unwrap_or(file));
    let mut draft =
        tempfile::Builder::new().permissions(Permissions::from_mode(0o666)).tempfile_in(folder)?;
    draft.write_all(content)?;
    draft.as_file().sync_all()?;
    draft.persist(file).map(drop).map_err(Into::into)
}
