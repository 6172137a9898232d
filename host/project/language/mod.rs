//! One module for each way to build a project.

mod c;
mod command;
mod js;
mod python;
mod python_destructor;
mod rust;

use std::{fs, path::PathBuf};

use anyhow::{Context, Result};
use clap::ValueEnum;
use serde::Deserialize;

use super::{
    Project,
    embedded::{self, Files},
    recipe::Method,
};

/// A language that has an SDK.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Language {
    Rust,
    #[value(alias = "py")]
    Python,
    #[serde(alias = "javascript")]
    #[value(alias = "javascript")]
    Js,
    C,
}

impl Language {
    /// As in a manifest.
    pub(super) fn key(self) -> &'static str {
        match self {
            Self::Rust => "rust",
            Self::Python => "python",
            Self::Js => "js",
            Self::C => "c",
        }
    }

    pub fn title(self) -> &'static str {
        match self {
            Self::Rust => "Rust",
            Self::Python => "Python",
            Self::Js => "JavaScript",
            Self::C => "C",
        }
    }

    pub(super) fn template(self) -> Files {
        match self {
            Self::Rust => embedded::RUST_TEMPLATE,
            Self::Python => embedded::PYTHON_TEMPLATE,
            Self::Js => embedded::JS_TEMPLATE,
            Self::C => embedded::C_TEMPLATE,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Goal {
    Bindings,
    Components,
}

pub(super) fn run(project: &Project, goal: Goal) -> Result<()> {
    match project.method()? {
        Method::Command(line) => command::run(project, line, goal),
        Method::Language(Language::Rust) => rust::run(project, goal),
        Method::Language(Language::Python) => python::run(project, goal),
        Method::Language(Language::Js) => js::run(project, goal),
        Method::Language(Language::C) => c::run(project, goal),
    }
}

/// The main module: the one that the manifest names, or else the first of `usual` that exists.
fn entry(project: &Project, usual: &[&str]) -> Result<PathBuf> {
    let candidates = match &project.recipe.entry {
        Some(entry) => vec![entry.clone()],
        None => usual.iter().map(PathBuf::from).collect(),
    };
    let found = candidates.iter().map(|name| project.folder.join(name)).find(|path| path.is_file());
    found.with_context(|| {
        format!("there is no {}; name the main module as `entry` in [build]", candidates[0].display())
    })
}

/// Has `make` write the project's one component to a draft, so that nobody reads half of it.
fn make_component(project: &Project, make: impl FnOnce(PathBuf) -> Result<()>) -> Result<()> {
    let (component, draft) = (project.only_component()?, project.work().join("draft.wasm"));
    make(draft.clone())?;
    embedded::replace(&component, &fs::read(&draft).context("the toolchain wrote no component")?)?;
    Ok(fs::remove_file(draft)?)
}
