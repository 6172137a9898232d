//! Replaces `{{ 3 * price + 5 }}` with its value. Names are the application's settings.
//!
//! It has a bug on purpose: `{{ 1 / 0 }}` panics, which ends this plugin's instance and nothing else.

use bindery_guest::{Service, service};

use crate::{
    acme::pipeline::host,
    exports::acme::pipeline::stage::{Description, Guest},
};

wit_bindgen::generate!({ path: "../../wit", world: "plugin" });

#[derive(Default)]
struct Calculate;

impl Service for Calculate {}

impl Guest for Calculate {
    fn describe() -> Description {
        Description { summary: "works out {{ sums }}".into(), order: 20 }
    }

    fn process(text: String) -> Result<String, String> {
        let (mut done, mut rest) = (String::new(), text.as_str());
        while let Some((before, opened)) = rest.split_once("{{") {
            let (expression, after) = opened.split_once("}}").ok_or("a `{{` is never closed")?;
            done += &format!("{before}{}", evaluate(expression)?);
            rest = after;
        }
        Ok(done + rest)
    }
}

/// Splits at the last of the loosest operators, which gives the usual precedence, from left to right.
fn evaluate(expression: &str) -> Result<i64, String> {
    let Some(at) = expression.rfind(['+', '-']).or_else(|| expression.rfind(['*', '/'])) else {
        return operand(expression.trim());
    };
    let (left, right) = (evaluate(&expression[..at])?, evaluate(&expression[at + 1..])?);
    let value = match expression.as_bytes()[at] {
        b'+' => left.checked_add(right),
        b'-' => left.checked_sub(right),
        b'*' => left.checked_mul(right),
        _ => Some(left / right),
    };
    value.ok_or_else(|| format!("`{}` is too large", expression.trim()))
}

fn operand(word: &str) -> Result<i64, String> {
    if word.is_empty() {
        return Err("a number is missing".into());
    }
    word.parse().or_else(|_| {
        let setting = host::setting(word).ok_or_else(|| format!("`{word}` is not a number or a setting"))?;
        setting.parse().map_err(|_| format!("the setting `{word}` is not a whole number"))
    })
}

service!(Calculate);
export!(Calculate);
