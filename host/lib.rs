//! A WebAssembly plugin host with Android's service model.
#![allow(dead_code, unused_imports)]

mod error;
mod identity;
mod intent;
mod lifecycle;
mod limits;
mod settings;
mod text;

pub use self::{
    error::{Error, Result},
    identity::Caller,
    intent::{BindOptions, Extra, Intent},
    limits::Limits,
    settings::Settings,
};
