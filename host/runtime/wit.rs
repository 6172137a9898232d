//! The generated side of `wit/service.wit`, and conversions to the library's own types.

use wasmtime::component::bindgen;

pub(crate) use self::{
    bindery::service::{binders, context, registry, types},
    exports::bindery::service::{events, lifecycle},
};
use crate::{Caller, Error, Extra, Intent};

bindgen!({
    path: "wit/service.wit",
    world: "service",
    imports: {
        "bindery:service/binders.[method]binder.transact": async | trappable,
        "bindery:service/context.[method]connection.wait": async | trappable,
        "bindery:service/context.start-service": async | trappable,
        default: trappable,
    },
    exports: { default: async },
    with: {
        "bindery:service/binders.binder": crate::Binder,
        "bindery:service/context.connection": crate::Connection,
    },
});

impl From<Error> for types::Error {
    fn from(error: Error) -> Self {
        match error {
            Error::NotFound(text) => Self::NotFound(text),
            Error::Denied(text) => Self::Denied(text),
            Error::Invalid(text) => Self::Invalid(text),
            Error::DeadObject => Self::DeadObject,
            Error::WouldDeadlock => Self::WouldDeadlock,
            Error::TimedOut => Self::TimedOut,
            Error::Limit(text) => Self::Limit(text),
            Error::Failed(text) => Self::Failed(text),
            Error::Other(text) => Self::Other(text),
        }
    }
}

impl From<&Caller> for types::Caller {
    fn from(caller: &Caller) -> Self {
        Self { service: caller.service().map(str::to_owned), tenant: caller.tenant().to_owned() }
    }
}

/// Converts between two intent types that have the same fields and cases.
macro_rules! convert_intent {
    ($from:ty, $from_extra:path => $to:ty, $to_extra:path) => {
        impl From<$from> for $to {
            fn from(intent: $from) -> Self {
                use $from_extra as From;
                use $to_extra as To;
                let convert = |extra| match extra {
                    From::Text(value) => To::Text(value),
                    From::Integer(value) => To::Integer(value),
                    From::Float(value) => To::Float(value),
                    From::Boolean(value) => To::Boolean(value),
                    From::Bytes(value) => To::Bytes(value),
                };
                Self {
                    target: intent.target,
                    action: intent.action,
                    data: intent.data,
                    categories: intent.categories,
                    extras: intent.extras.into_iter().map(|(key, extra)| (key, convert(extra))).collect(),
                }
            }
        }
    };
}

convert_intent!(types::Intent, types::Extra => Intent, Extra);
convert_intent!(Intent, Extra => types::Intent, types::Extra);
