//! The library, driven through its public API with real components.

mod archive;
mod calls;
mod examples;
mod home;
mod ledger;
mod puppet;
mod support;
mod typed;
mod upgrade;
