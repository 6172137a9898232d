//! Replaces email addresses with numbered stand-ins. An address keeps its number from one text to the
//! next, because the service lives for as long as the application is bound to it.

use std::collections::HashMap;

use bindery_guest::{Service, service};

use crate::{
    acme::pipeline::host,
    exports::acme::pipeline::stage::{Description, Guest},
};

wit_bindgen::generate!({ path: "../../wit", world: "plugin" });

#[derive(Default)]
struct Redact {
    numbers: HashMap<String, usize>,
}

impl Service for Redact {}

impl Guest for Redact {
    fn describe() -> Description {
        Description { summary: "hides email addresses".into(), order: 30 }
    }

    fn process(text: String) -> Result<String, String> {
        let (text, hidden) = Self::with(|redact| redact.hide_addresses(&text));
        match hidden {
            0 => {}
            1 => host::note("hid 1 address"),
            _ => host::note(&format!("hid {hidden} addresses")),
        }
        Ok(text)
    }
}

impl Redact {
    fn hide_addresses(&mut self, text: &str) -> (String, usize) {
        let is_separator = |character: char| !character.is_alphanumeric() && !"@.+-_%".contains(character);
        let (mut redacted, mut hidden) = (String::with_capacity(text.len()), 0);
        for piece in text.split_inclusive(is_separator) {
            let word = piece.trim_end_matches(|character: char| !character.is_alphanumeric());
            if word.split_once('@').is_some_and(|(user, domain)| !user.is_empty() && domain.contains('.')) {
                let next = self.numbers.len() + 1;
                let number = self.numbers.entry(word.to_lowercase()).or_insert(next);
                redacted += &format!("[address {number}]{}", &piece[word.len()..]);
                hidden += 1;
            } else {
                redacted += piece;
            }
        }
        (redacted, hidden)
    }
}

service!(Redact);
export!(Redact);
