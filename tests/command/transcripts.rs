//! Every scenario file of the repository passes.

use crate::support::{package, run};

#[test]
fn the_lifecycle_transcripts_pass() {
    run(&["test", "--install", &package("probe"), "tests/scenarios"])
        .exits(0)
        .prints(&["10 passed, 0 failed"]);
}
