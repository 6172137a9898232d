//! Objects that pass between sandboxes, and the calls made on them.

mod call;
mod connection;
mod death;
mod handle;
mod handles;
mod imports;
mod letters;
mod mailbox;
mod node;
mod published;
mod registry;
mod transact;
pub(crate) mod typed;
mod unanswered;
mod waiting;

pub(crate) use self::{
    call::Origin,
    connection::Line,
    death::DeathLinks,
    handles::Handles,
    letters::Letter,
    mailbox::Mailbox,
    node::{Node, Release},
    registry::Registry,
    unanswered::Unanswered,
    waiting::Waiting,
};
pub use self::{
    connection::Connection,
    handle::{Binder, Parcel},
    typed::{Bindings, FromValue, Offer, Resource, Supplier, Value},
};
