//! The commands and scenarios in the docs do what the docs show.

use std::fs;

use crate::support::{Scratch, package, root, run};

fn blocks(page: &str, language: &str) -> Vec<String> {
    let text = fs::read_to_string(root().join("docs").join(page)).unwrap();
    let code = text.split("```").skip(1).step_by(2);
    let blocks: Vec<_> = code.filter_map(|block| Some(block.strip_prefix(language)?.to_owned())).collect();
    assert!(!blocks.is_empty(), "{page} has no {language} block");
    blocks
}

fn without_time(line: &str) -> &str {
    let timed = line.split_once("s  ").filter(|(time, _)| time.trim().parse::<f64>().is_ok());
    timed.map_or(line, |(_, rest)| rest)
}

#[test]
fn the_commands_in_the_manual_print_what_it_shows() {
    for example in blocks("cli.md", "console").concat().split("\n$ bindery ").skip(1) {
        let (command, shown) = example.split_once('\n').unwrap();
        let built = |word: String| word.strip_prefix("target/packages/").map(package).unwrap_or(word);
        let words: Vec<_> = shell_words::split(command).unwrap().into_iter().map(built).collect();
        run(&words.iter().map(String::as_str).collect::<Vec<_>>())
            .exits(0)
            .prints(&shown.lines().map(without_time).collect::<Vec<_>>());
    }
}

#[test]
fn the_scenarios_in_the_manual_pass() {
    let scratch = Scratch::new();
    for (index, scenario) in blocks("scenarios.md", "scenario").iter().enumerate() {
        scratch.write(&format!("{index}.scenario"), scenario);
    }
    let [hello, player, worker] =
        ["hello", "player", "worker"].map(|it| format!("--install={}", package(it)));
    run(&["test", &hello, &player, &worker, &scratch.path("")]).exits(0);
}
