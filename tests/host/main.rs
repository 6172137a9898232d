//! The library, driven through its public API with real components.

mod examples;
mod support;
mod typed;
