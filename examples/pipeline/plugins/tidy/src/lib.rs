//! Tidies white space. This is a plain component: nothing in it knows of Bindery.

use crate::exports::acme::pipeline::stage::{Description, Guest};

wit_bindgen::generate!({ path: "../../wit", world: "standalone-plugin" });

struct Tidy;

impl Guest for Tidy {
    fn describe() -> Description {
        Description { summary: "tidies white space".into(), order: 10 }
    }

    fn process(text: String) -> Result<String, String> {
        let mut lines: Vec<String> = text.trim().lines().map(tidy_line).collect();
        lines.dedup_by(|line, previous| line.is_empty() && previous.is_empty());
        Ok(lines.join("\n"))
    }
}

/// One space between words, and none before punctuation that stands alone.
fn tidy_line(line: &str) -> String {
    let mut tidy = String::with_capacity(line.len());
    for word in line.split_whitespace() {
        if !tidy.is_empty() && !word.chars().all(|character| ",.;:!?".contains(character)) {
            tidy.push(' ');
        }
        tidy.push_str(word);
    }
    tidy
}

export!(Tidy);
