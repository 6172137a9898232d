//! Tests of the real `bindery` binary, and of the examples.

mod docs;
mod examples;
mod inspect;
mod languages;
mod run;
mod support;
mod test;
mod transcripts;
