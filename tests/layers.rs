//! Imports point one way, as `docs/architecture.md` draws them.

use std::{
    fs,
    path::{Path, PathBuf},
};

/// Each module, with all that its arrows lead to. The single files beside them are open to all.
type Arrows = &'static [(&'static str, &'static str)];

const LIBRARY: Arrows = &[
    ("lifecycle", ""),
    ("observe", "lifecycle"),
    ("package", "lifecycle"),
    ("journal", "lifecycle observe package"),
    ("home", "lifecycle observe package journal"),
    ("binder", "lifecycle observe package journal capability runtime"),
    ("capability", "lifecycle observe package journal binder runtime"),
    ("runtime", "lifecycle observe package journal binder capability"),
    ("api", "lifecycle observe package journal binder capability runtime home"),
];
const COMMAND: Arrows = &[
    ("console", ""),
    ("daemon", "console"),
    ("project", "console"),
    ("scenario", "console"),
    ("cli", "console daemon project scenario"),
];

fn sources(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] }).collect()
}

/// Each file of a module, without its comments.
fn code_of(module: &str) -> impl Iterator<Item = (PathBuf, String)> {
    sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("host").join(module)).into_iter().map(|path| {
        let text = fs::read_to_string(&path).unwrap();
        (path, text.lines().filter(|line| !line.trim_start().starts_with("//")).collect())
    })
}

/// The words of every path that starts at the crate's root.
fn named_from_root(code: &str) -> impl Iterator<Item = &str> {
    let is_word = |c: char| c.is_alphanumeric() || c == '_';
    code.split("crate::").skip(1).flat_map(move |rest| {
        let end = if rest.starts_with('{') { rest.find(';') } else { rest.find(|c| !is_word(c)) };
        rest[..end.unwrap()].split(move |c| !is_word(c))
    })
}

/// The module that a name at the crate's root is, or comes from.
fn module_of(name: &str, arrows: Arrows) -> Option<&'static str> {
    let (_, exports) = include_str!("../host/lib.rs").split_once("pub use self::{").unwrap();
    let is_exported_from = |module: &str| {
        let line = exports.lines().find_map(|line| line.trim().strip_prefix(module)?.strip_prefix("::"));
        line.is_some_and(|line| line.split(|c: char| !c.is_alphanumeric()).any(|word| word == name))
    };
    arrows.iter().map(|(module, _)| *module).find(|module| *module == name || is_exported_from(module))
}

#[test]
fn a_module_names_only_those_that_its_arrows_lead_to() {
    assert_eq!(module_of("Host", LIBRARY), Some("api"));
    let mut strays = Vec::new();
    for arrows in [LIBRARY, COMMAND] {
        for (module, allowed) in arrows {
            for (path, code) in code_of(module) {
                let names = named_from_root(&code).filter(|name| !name.is_empty());
                let named = names.filter_map(|name| Some((name, module_of(name, arrows)?)));
                let forbidden = named.filter(|(_, other)| other != module && !allowed.contains(other));
                strays.extend(forbidden.map(|(name, _)| format!("{} names {name}", path.display())));
            }
        }
    }
    assert!(strays.is_empty(), "{strays:#?}");
}

#[test]
fn the_lifecycle_core_has_no_runtime_files_or_clock() {
    for (path, code) in code_of("lifecycle") {
        let found = ["wasmtime", "tokio", "std::fs", "Instant::", "SystemTime"]
            .into_iter()
            .find(|it| code.contains(it));
        assert_eq!(found, None, "{}", path.display());
    }
}
