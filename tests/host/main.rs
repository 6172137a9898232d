//! The library, driven through its public API with real components.

mod calls;
mod examples;
mod puppet;
mod support;
mod typed;
