//! Packages as they come from outside: a manifest and its components, read but not yet trusted.

mod error;
mod grant;
mod manifest;
mod schema;
mod service;

use std::{
    collections::BTreeMap,
    fmt,
    io::{self, Read},
    path::Path,
    sync::Arc,
};

use cap_std::{ambient_authority, fs::Dir};

pub use self::{error::PackageError, grant::Grant};
pub(crate) use self::{
    manifest::Manifest,
    service::{Declared, Located},
};
use crate::{identity::check_name, limits::Bytes};

pub(crate) const MANIFEST_FILE: &str = "bindery.toml";
const MAX_MANIFEST: u64 = 1 << 20;
/// For all components together. Each is held to its service's `component-size` at install.
const MAX_COMPONENTS: u64 = 512 << 20;

/// A manifest and the components that it names, in memory.
#[derive(Clone)]
pub struct Package {
    pub(crate) manifest: Arc<Manifest>,
    pub(crate) manifest_bytes: Arc<[u8]>,
    /// By their paths in the package.
    pub(crate) components: BTreeMap<String, Arc<[u8]>>,
}

impl Package {
    /// Reads a folder that holds a `bindery.toml`, or a single `.wasm` file.
    ///
    /// `NAME.wasm` becomes the package `NAME` with one exported service, `main`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, PackageError> {
        let path = path.as_ref();
        let remedy = format!("name a folder that holds a {MANIFEST_FILE}, or a .wasm file");
        let unreadable = |error| PackageError::new(path, error, remedy.as_str());
        if path.metadata().map_err(unreadable)?.is_dir() {
            return Self::open_folder(path);
        }
        match path.parent() {
            Some(folder) if path.ends_with(MANIFEST_FILE) => Self::open_folder(folder),
            _ if path.extension().is_some_and(|it| it == "wasm") => Self::open_component(path),
            _ => Err(PackageError::new(path, "this is not a package", remedy)),
        }
    }

    /// A package from the text of a manifest, and components by the paths that it gives them.
    pub fn from_parts<'a>(
        manifest: &str,
        components: impl IntoIterator<Item = (&'a str, &'a [u8])>,
    ) -> Result<Self, PackageError> {
        let given: BTreeMap<_, _> = components.into_iter().collect();
        Self::assemble(Path::new(MANIFEST_FILE), manifest.into(), |name, _| {
            given.get(name).map(|bytes| bytes.to_vec()).ok_or_else(|| io::ErrorKind::NotFound.into())
        })
    }

    /// The name under which it installs.
    pub fn name(&self) -> &str {
        &self.manifest.name
    }

    /// Its version, such as `1.2.0`.
    pub fn version(&self) -> String {
        self.manifest.version.to_string()
    }

    /// What it asks to be granted.
    pub fn requests(&self) -> Vec<Grant> {
        self.manifest.requests.iter().cloned().collect()
    }

    fn open_folder(folder: &Path) -> Result<Self, PackageError> {
        let file = folder.join(MANIFEST_FILE);
        let unreadable = |error| PackageError::new(&file, error, "a package needs a readable manifest here");
        let dir =
            Dir::open_ambient_dir(Path::new(".").join(folder), ambient_authority()).map_err(unreadable)?;
        let manifest = read(&dir, MANIFEST_FILE.as_ref(), MAX_MANIFEST).map_err(unreadable)?;
        Self::assemble(&file, manifest, |name, most| read(&dir, name.as_ref(), most))
    }

    fn open_component(path: &Path) -> Result<Self, PackageError> {
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        check_name("package", &name).map_err(|cause| PackageError::new(path, cause, "rename the file"))?;
        let manifest = format!(
            "[package]\nname = \"{name}\"\nversion = \"0.0.0\"\n\n\
             [service.main]\ncomponent = \"{name}.wasm\"\nexported = true\n"
        );
        Self::assemble(&path.with_file_name(MANIFEST_FILE), manifest.into(), |_, most| {
            // The user named this very file, so a link to it may lead anywhere.
            let real = path.canonicalize()?;
            let (folder, name) = real.parent().zip(real.file_name()).ok_or(io::ErrorKind::NotFound)?;
            read(&Dir::open_ambient_dir(folder, ambient_authority())?, name.as_ref(), most)
        })
    }

    /// `fetch` reads a file of the package, of at most so many bytes.
    pub(crate) fn assemble(
        file: &Path,
        manifest_bytes: Vec<u8>,
        mut fetch: impl FnMut(&str, u64) -> io::Result<Vec<u8>>,
    ) -> Result<Self, PackageError> {
        let manifest = Manifest::parse(file, &manifest_bytes)?;
        let mut components = BTreeMap::new();
        let mut allowance = MAX_COMPONENTS;
        for Declared { component, name, .. } in &manifest.services {
            if components.contains_key(component) {
                continue;
            }
            let bytes = fetch(component, allowance).map_err(|error| {
                let (cause, remedy) = match error.kind() {
                    io::ErrorKind::NotFound => ("there is no such file".into(), "build it, or correct"),
                    _ => (error.to_string(), "put the component itself inside the package, or correct"),
                };
                PackageError::new(
                    &manifest.path_of(component),
                    cause,
                    format!("{remedy} `component` of `{name}`"),
                )
            })?;
            allowance = allowance.saturating_sub(bytes.len() as u64);
            components.insert(component.clone(), bytes.into());
        }
        Ok(Self { manifest: Arc::new(manifest), manifest_bytes: manifest_bytes.into(), components })
    }
}

impl fmt::Debug for Package {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Package({} {})", self.manifest.name, self.manifest.version)
    }
}

fn read(dir: &Dir, name: &Path, most: u64) -> io::Result<Vec<u8>> {
    // Opening a pipe would block.
    let metadata = dir.metadata(name)?;
    if !metadata.is_file() {
        return Err(io::Error::other("this is not a regular file"));
    }
    if metadata.len() > most {
        return Err(io::Error::other(format!("this is larger than {}", Bytes(most))));
    }
    let mut bytes = Vec::new();
    dir.open(name)?.take(most).read_to_end(&mut bytes)?;
    Ok(bytes)
}
