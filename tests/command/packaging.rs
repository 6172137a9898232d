//! `cargo package` gives a crate that builds. scripts/check-install proves it; this is the quick part.

use std::{fs, path::Path, process::Command};

use crate::support::root;

#[test]
fn every_file_that_the_binary_is_built_from_is_packaged() {
    let mut cargo = Command::new(env!("CARGO"));
    let listed =
        cargo.args(["package", "--list", "--allow-dirty", "--offline"]).current_dir(root()).output().unwrap();
    assert!(listed.status.success(), "{}", String::from_utf8_lossy(&listed.stderr));
    let listed = String::from_utf8(listed.stdout).unwrap();
    let packaged: Vec<_> = listed.lines().filter_map(|file| root().join(file).canonicalize().ok()).collect();

    // The compiler writes rules for make, with an empty one for each file that it read.
    let built = fs::read_dir(Path::new(env!("CARGO_BIN_EXE_bindery")).with_file_name("deps")).unwrap();
    let names = built.map(|file| file.unwrap().path()).filter(|path| {
        let name = path.file_name().unwrap().to_string_lossy();
        name.starts_with("bindery-") && name.ends_with(".d")
    });
    let rules: String = names.map(|path| fs::read_to_string(path).unwrap()).collect();
    let sources = rules.lines().filter_map(|rule| Some(rule.strip_suffix(':')?.replace("\\ ", " ")));
    let sources: Vec<_> = sources.filter_map(|file| root().join(file).canonicalize().ok()).collect();
    assert!(["main.rs", "service.wit"].iter().all(|name| sources.iter().any(|file| file.ends_with(name))));
    for file in sources.iter().filter(|file| file.starts_with(root().canonicalize().unwrap())) {
        assert!(packaged.contains(file), "`include` in Cargo.toml lacks {}", file.display());
    }
}
