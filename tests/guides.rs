//! The README and the guides quote guests that the tests build and run, so their code cannot go stale.

use std::{fs, path::Path};

fn without_indentation(text: &str) -> String {
    text.lines().flat_map(|line| ["\n", line.trim()]).chain(["\n"]).collect()
}

#[test]
fn every_block_of_a_guide_is_in_the_file_that_it_names() {
    let guides = ["rust", "python", "javascript", "c", "other-languages", "typed"];
    guides.iter().for_each(|guide| check(&format!("docs/{guide}.md")));
    check("README.md");
}

fn check(page: &str) {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let guide = fs::read_to_string(root.join(page)).unwrap();
    let pieces: Vec<&str> = guide.split("```").collect();
    assert!(pieces.len() > 1, "{page} has no code");

    for pair in pieces.chunks_exact(2) {
        let (language, code) = pair[1].split_once('\n').unwrap();
        if language == "sh" {
            continue;
        }
        let marker = pair[0].lines().last().unwrap_or_default();
        let Some(file) = marker.strip_prefix("<!-- from ").and_then(|rest| rest.strip_suffix(" -->")) else {
            panic!("this block does not follow a `<!-- from FILE -->` line:\n{code}");
        };
        let source = fs::read_to_string(root.join(file)).unwrap();
        assert!(without_indentation(&source).contains(&without_indentation(code)), "{file} lacks:\n{code}");
    }
}
