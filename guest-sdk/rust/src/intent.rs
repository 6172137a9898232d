//! Building intents and reading their extras.

use crate::{Extra, Intent};

impl Intent {
    /// An intent for `package/service`, or for `package` alone to choose by intent filter.
    pub fn new(target: impl Into<String>) -> Self {
        Self { target: target.into(), action: None, data: None, categories: Vec::new(), extras: Vec::new() }
    }

    /// Sets the action.
    #[must_use]
    pub fn action(mut self, action: impl Into<String>) -> Self {
        self.action = Some(action.into());
        self
    }

    /// Sets the data, a URI.
    #[must_use]
    pub fn data(mut self, uri: impl Into<String>) -> Self {
        self.data = Some(uri.into());
        self
    }

    /// Adds a category.
    #[must_use]
    pub fn category(mut self, category: impl Into<String>) -> Self {
        self.categories.push(category.into());
        self
    }

    /// Sets an extra, in place of any with the same key.
    #[must_use]
    pub fn extra(mut self, key: impl Into<String>, value: impl Into<Extra>) -> Self {
        let key = key.into();
        self.extras.retain(|(other, _)| *other != key);
        self.extras.push((key, value.into()));
        self
    }

    /// Whether the action is this one.
    pub fn has_action(&self, action: &str) -> bool {
        self.action.as_deref() == Some(action)
    }

    /// The extra with this key, of any type.
    pub fn get(&self, key: &str) -> Option<&Extra> {
        self.extras.iter().rev().find(|(other, _)| other == key).map(|(_, value)| value)
    }

    /// The extra with this key, if it is text.
    pub fn text(&self, key: &str) -> Option<&str> {
        match self.get(key)? {
            Extra::Text(text) => Some(text),
            _ => None,
        }
    }

    /// The extra with this key, if it is an integer, or text that spells one, as from a command line.
    pub fn integer(&self, key: &str) -> Option<i64> {
        match self.get(key)? {
            Extra::Integer(integer) => Some(*integer),
            Extra::Text(text) => text.parse().ok(),
            _ => None,
        }
    }

    /// The extra with this key, if it is a number, or text that spells one.
    pub fn float(&self, key: &str) -> Option<f64> {
        match self.get(key)? {
            Extra::Float(float) => Some(*float),
            Extra::Integer(integer) => Some(*integer as f64),
            Extra::Text(text) => text.parse().ok(),
            _ => None,
        }
    }

    /// The extra with this key, if it is a boolean, or the text `true` or `false`.
    pub fn boolean(&self, key: &str) -> Option<bool> {
        match self.get(key)? {
            Extra::Boolean(boolean) => Some(*boolean),
            Extra::Text(text) => text.parse().ok(),
            _ => None,
        }
    }

    /// The extra with this key, if it is bytes or text.
    pub fn bytes(&self, key: &str) -> Option<&[u8]> {
        match self.get(key)? {
            Extra::Bytes(bytes) => Some(bytes),
            Extra::Text(text) => Some(text.as_bytes()),
            _ => None,
        }
    }
}

macro_rules! extras_from {
    ($($case:ident: $($source:ty),*;)*) => {$($(
        impl From<$source> for Extra {
            fn from(value: $source) -> Self {
                Self::$case(value.into())
            }
        }
    )*)*};
}

extras_from! {
    Text: &str, String;
    Integer: i32, u32, i64;
    Float: f64;
    Boolean: bool;
    Bytes: &[u8], Vec<u8>;
}
