//! Imports point one way, as `docs/architecture.md` draws them.

use std::{
    fs,
    path::{Path, PathBuf},
};

/// From the bottom up. A module may name those of its own layer and below.
const LIBRARY: &[&[&str]] = &[
    &["lifecycle"],
    &["observe", "package"],
    &["journal"],
    &["home"],
    &["binder", "capability", "runtime"],
    &["api"],
];
const COMMAND: &[&[&str]] = &[&["console"], &["daemon", "project", "scenario"], &["cli"]];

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

#[test]
fn no_module_names_one_above_it() {
    for layers in [LIBRARY, COMMAND] {
        for (index, layer) in layers.iter().enumerate() {
            let above = layers[index + 1..].concat();
            for (path, code) in layer.iter().flat_map(|module| code_of(module)) {
                let upward = named_from_root(&code).find(|name| above.contains(name));
                assert_eq!(upward, None, "{}", path.display());
            }
        }
    }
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
