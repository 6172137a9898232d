//! What Bindery is measured against.

mod bare;
mod extism;
pub mod socket;

pub use self::{bare::Bare, extism::Extism, socket::Socket};
