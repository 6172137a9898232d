//! Tests of the real `bindery` binary, and of the examples.

mod examples;
mod support;
mod transcripts;
