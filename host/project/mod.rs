//! Projects: the sources of a package, and how to make its components of them.

mod embedded;
mod language;
mod progress;
mod recipe;
mod scaffold;
mod shape;
mod sources;
mod toolchain;
mod watch;
mod world;

use std::{
    collections::{BTreeMap, BTreeSet},
    fs::{self, File, TryLockError},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use bindery::Package;
use serde::Deserialize;

use self::recipe::{Method, Recipe};
pub use self::{language::Language, scaffold::Template, sources::Sources, watch::Watch};
use crate::{console::exit::bad_input, encoding};

const MANIFEST: &str = "bindery.toml";
/// Holds the SDK and all that is generated. Any of it can be written again.
const WORK: &str = ".bindery";

/// A folder with a `bindery.toml`, whose components need not exist yet.
#[derive(Debug)]
pub struct Project {
    outline: Package,
    folder: PathBuf,
    /// Within the folder.
    components: BTreeSet<PathBuf>,
    recipe: Recipe,
}

/// The part of a manifest that matters here. The library checks the rest.
#[derive(Deserialize)]
struct Services {
    #[serde(default)]
    service: BTreeMap<String, Service>,
}

#[derive(Deserialize)]
struct Service {
    component: String,
}

impl Project {
    /// The project in `folder`. Without one, that of the current folder or the nearest above it.
    pub fn find(folder: Option<&Path>) -> Result<Self> {
        let Some(folder) = folder.map(PathBuf::from).or_else(Self::surrounding) else {
            let cause = format!("there is no {MANIFEST} here or in a folder above");
            return Err(bad_input(cause, "go to a project, or make one with `bindery new DIR`"));
        };
        Self::open(&folder)
    }

    /// The current folder or the nearest above it that has a manifest.
    pub fn surrounding() -> Option<PathBuf> {
        std::env::current_dir().ok()?.ancestors().find(|it| it.join(MANIFEST).is_file()).map(Into::into)
    }

    /// Reads and checks the manifest, so that a mistake in it does not wait for a long build.
    pub fn open(folder: &Path) -> Result<Self> {
        let file = folder.join(MANIFEST);
        let refuse = |cause: String, remedy: &str| bad_input(format!("{}{cause}", file.display()), remedy);
        let bytes =
            fs::read(&file).map_err(|error| refuse(format!(": {error}"), "name a project's folder"))?;
        let text = encoding::decode(&bytes)
            .map_err(|line| refuse(format!(":{line}: this is not UTF-8 text"), "save the file as UTF-8"))?;
        let services = toml::from_str::<Services>(&text).map(|it| it.service).unwrap_or_default();
        let names: Vec<String> = services.values().map(|service| normalised(&service.component)).collect();
        let outline = Package::from_parts(&text, names.iter().map(|name| (name.as_str(), &[][..])));
        Ok(Self {
            outline: outline.map_err(|mut error| {
                error.file.clone_from(&file);
                error
            })?,
            folder: std::path::absolute(folder)?.components().collect(),
            components: names.iter().map(PathBuf::from).collect(),
            recipe: Recipe::parse(&text).map_err(|(cause, remedy)| refuse(cause, &remedy))?,
        })
    }

    /// The package as its manifest declares it, with empty components.
    pub fn outline(&self) -> &Package {
        &self.outline
    }

    pub fn manifest(&self) -> PathBuf {
        self.folder.join(MANIFEST)
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// The paths of the components, built or not.
    pub fn components(&self) -> impl Iterator<Item = PathBuf> {
        self.components.iter().map(|component| self.folder.join(component))
    }

    /// Whether a build may write anywhere in the project, so that a change need not be an edit.
    fn may_write_among_sources(&self) -> bool {
        self.recipe.command.is_some() && self.recipe.watch.is_none()
    }

    /// The files that a build reads, as they are now.
    pub fn sources(&self) -> Sources {
        let own = self.recipe.watch.clone().unwrap_or_else(|| vec![PathBuf::new()]);
        let named =
            self.recipe.wit.iter().chain(&self.recipe.entry).chain(self.recipe.sources.iter().flatten());
        let roots = own.iter().chain(named).map(|path| self.folder.join(path));
        Sources::scan(roots.chain([self.manifest()]), &self.components().collect())
    }

    /// The `.scenario` files under `tests/`, in alphabetical order.
    pub fn scenarios(&self) -> Vec<PathBuf> {
        let files = Sources::scan([self.folder.join("tests")], &BTreeSet::new());
        files.with_extension("scenario").collect()
    }

    /// Writes the SDK, and the bindings or types for the project's WIT.
    pub fn write_bindings(&self) -> Result<()> {
        let _lock = self.lock()?;
        language::run(self, language::Goal::Bindings)
    }

    /// Makes the components. If that fails, those of a known language stay as they were.
    pub fn build(&self) -> Result<()> {
        let _lock = self.lock()?;
        language::run(self, language::Goal::Components)
    }

    fn method(&self) -> Result<Method<'_>> {
        self.recipe.method(&self.folder)
    }

    fn work(&self) -> PathBuf {
        self.folder.join(WORK)
    }

    /// For the languages in which one project gives one component.
    fn only_component(&self) -> Result<PathBuf> {
        let remedy = "give all services the same `component`, or build with a `command`";
        ensure!(
            self.components.len() == 1,
            "this build makes one component, but the manifest names several; {remedy}"
        );
        Ok(self.components().next().expect("there is one"))
    }

    fn lock(&self) -> Result<File> {
        embedded::update(&self.work().join(".gitignore"), b"*\n")?;
        lock(&self.work().join("lock"), "Waiting for another build of this project")
    }
}

/// As the library spells a path in a package.
fn normalised(path: &str) -> String {
    path.split(['/', '\\']).filter(|part| !["", "."].contains(part)).collect::<Vec<_>>().join("/")
}

/// Held until the file is closed, also by a process that dies.
fn lock(path: &Path, waiting: &str) -> Result<File> {
    let context = || format!("cannot lock {}", path.display());
    let file = File::create(path).with_context(context)?;
    match file.try_lock() {
        Ok(()) => {}
        Err(TryLockError::WouldBlock) => progress::step(waiting, || file.lock()).with_context(context)?,
        Err(TryLockError::Error(error)) => return Err(error).with_context(context),
    }
    Ok(file)
}
