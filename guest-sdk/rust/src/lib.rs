//! Write a Bindery service in Rust: implement [`Service`], name the type in [`service!`], and build
//! the crate as a `cdylib` for `wasm32-wasip2`.
//!
//! ```no_run
//! use bindery_guest::{Binder, Intent, Service, service};
//!
//! #[derive(Default)]
//! struct Echo;
//!
//! impl Service for Echo {
//!     fn on_bind(&mut self, _: Intent) -> Option<Binder> {
//!         Some(Binder::publish(|_code, request| Ok(request)))
//!     }
//! }
//!
//! service!(Echo);
//! ```
//!
//! The host runs one thing at a time in an instance: a callback of the service, a typed function, or a
//! closure given to a [`Binder`], a [`Timer`] or a [`Connection`]. Closures and typed functions reach the
//! service's state through [`Service::with`].
//!
//! [`Binder`] also shows the WIT's own functions. Leave `new`, `local_object`, `link_to_death` and
//! `unlink_to_death` to this crate, which chooses their numbers.
#![warn(missing_docs)]

mod binder;
mod connection;
mod error;
mod intent;
mod service;
mod table;
mod timer;

// What is exported from here takes its documentation from the WIT.
#[allow(missing_docs)]
mod generated {
    wit_bindgen::generate!({
        path: "wit",
        world: "service",
        pub_export_macro: true,
        // The generated error would print as its debug form.
        with: { "bindery:service/types@0.1.0/error": crate::Error },
    });
}

pub use self::{
    binder::DeathLink,
    connection::{Connection, ConnectionEvent},
    error::{Error, Failure, Result},
    generated::{
        bindery::service::{
            binders::{Binder, Parcel},
            context::{
                BindFlags, calling_identity, query_services, start_foreground, start_service,
                stop_foreground, stop_self, stop_service,
            },
            registry::{add_service, get_service},
            types::{Caller, Extra, Intent},
        },
        exports::bindery::service::lifecycle::{StartFlags, StartMode},
    },
    service::Service,
    timer::Timer,
};

/// Bindery's interfaces, for the `with` option of your own `wit_bindgen::generate!`.
///
/// An interface of yours that uses `binder` or `error` then takes this crate's [`Binder`] and [`Error`]:
///
/// ```text
/// with: {
///     "bindery:service/binders@0.1.0": bindery_guest::wit::binders,
///     "bindery:service/types@0.1.0": bindery_guest::wit::types,
/// },
/// ```
pub mod wit {
    /// `bindery:service/binders`.
    pub mod binders {
        pub use crate::{Binder, Error, Parcel};
    }

    /// `bindery:service/types`.
    pub mod types {
        pub use crate::{Caller, Error, Extra, Intent};
    }
}

/// What [`service!`] expands to. Not part of the API.
#[doc(hidden)]
pub mod __private {
    pub use crate::{generated::*, service::Exports};
}

/// Exports a [`Service`] from this component. Use it once.
#[macro_export]
macro_rules! service {
    ($service:ty) => {
        const _: () = {
            type __BinderyExports = $crate::__private::Exports<$service>;
    $crate::__private::export!(__BinderyExports with_types_in $crate::__private);
        };
    };
}
