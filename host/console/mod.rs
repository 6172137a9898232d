//! What the commands, scenarios and projects share: words in, and text and exit codes out.

pub mod call;
pub mod exit;
pub mod intent;
pub mod output;
pub mod style;
pub mod timeline;

use std::{env, path::PathBuf};

/// `BINDERY_CACHE`, or else `bindery` in the user's cache folder.
pub fn cache_folder() -> Option<PathBuf> {
    let chosen = env::var_os("BINDERY_CACHE").filter(|folder| !folder.is_empty());
    chosen.map(PathBuf::from).or_else(|| Some(dirs::cache_dir()?.join("bindery")))
}
