//! Calls that are written as text, and their answers.

use bindery::{Binder, Error, Resource, Result, Value, printable};

/// Something that can be called.
#[derive(Clone)]
pub enum Handle {
    Binder(Binder),
    Resource(Resource),
}

impl Handle {
    /// The first one in a value, such as the resource in `ok(<player>)`.
    pub fn within(value: &Value) -> Option<Self> {
        match value {
            Value::Binder(binder) => Some(Self::Binder(binder.clone())),
            Value::Resource(resource) => Some(Self::Resource(resource.clone())),
            Value::List(items) | Value::Tuple(items) => items.iter().find_map(Self::within),
            Value::Record(fields) => fields.iter().find_map(|(_, field)| Self::within(field)),
            Value::Variant(_, payload)
            | Value::Option(payload)
            | Value::Result(Ok(payload) | Err(payload)) => payload.as_deref().and_then(Self::within),
            _ => None,
        }
    }

    pub async fn call_wave(&self, call: &str) -> Result<Value> {
        match self {
            Self::Binder(binder) => binder.call_wave(call).await,
            Self::Resource(resource) => resource.call_wave(call).await,
        }
    }

    pub fn binder(&self) -> Result<&Binder> {
        match self {
            Self::Binder(binder) => Ok(binder),
            Self::Resource(resource) => {
                Err(Error::Invalid(format!("a `{}` is a resource, not a binder", resource.name())))
            }
        }
    }
}

/// A raw reply as one line that is safe to show. A byte that is not UTF-8 becomes `\xNN`.
pub fn reply_line(reply: &[u8]) -> String {
    let chunks = reply.utf8_chunks();
    chunks.map(|chunk| format!("{}{}", printable(chunk.valid()), chunk.invalid().escape_ascii())).collect()
}
