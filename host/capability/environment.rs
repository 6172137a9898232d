//! The variables of the host's environment that a guest is granted.

use std::env;

use wasmtime::component::Linker;

use super::reopen;
use crate::{Grant, runtime::Guest};

pub(super) fn add_to_linker(linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
    reopen(linker, "cli/environment")?
        .func_wrap("get-environment", |store, ()| Ok((variables(store.data()),)))
}

fn variables(guest: &Guest) -> Vec<(String, String)> {
    let service = &guest.instance.service;
    // An isolated service shares its manifest with others, and no grant would help it.
    let requests = service.manifest.requests.iter().filter(|_| !service.spec.isolated);
    let variable = |request: &Grant| {
        let Grant::Env(name) = request else { return None };
        service.require(request).inspect_err(|error| guest.log_refusal(error)).ok()?;
        Some((name.clone(), env::var_os(name)?.to_string_lossy().into_owned()))
    };
    requests.filter_map(variable).collect()
}
