//! Parser tests as data. `UPDATE_EXPECT=1 cargo test -p frontend` rewrites the expected files.
//!
//! A `.at` file in `accepted/` or `rejected/` holds one case on each line, with `⏎` for a line break
//! within a case. The `.txt` file beside it holds the trees or the errors.

use std::fs;
use std::path::{Path, PathBuf};

use expect_test::expect_file;
use frontend::{Diagnostic, Kind, Node, Source, decode, parse, print, quote_text, to_source};

fn programs(folder: &Path) -> Vec<PathBuf> {
    let mut found = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            found.extend(programs(&path));
        } else if path.extension().is_some_and(|extension| extension == "at") {
            found.push(path);
        }
    }
    found
}

fn check_cases(folder: &str, outcome: impl Fn(Source) -> String) {
    for path in programs(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests").join(folder)) {
        let mut report = String::new();
        for case in fs::read_to_string(&path).unwrap().lines() {
            let outcome = outcome(Source::new("case.at", &case.replace('⏎', "\n")));
            report += &format!("=== {case}\n{outcome}\n");
        }
        expect_file![path.with_extension("txt")].assert_eq(&report);
    }
}

/// The whole of a tree but its spans.
fn outline(node: &Node) -> String {
    let children = || node.children().iter().map(outline).collect::<Vec<_>>().join(" ");
    match &node.kind {
        Kind::Table(_) => format!("[{}]", children()),
        Kind::Compound(form, _) => format!("({form:?} {})", children()),
        Kind::Text(text) => quote_text(text),
        _ => print(node, &mut |_| unreachable!()),
    }
}

fn assert_round_trip(tree: &Node) {
    let text = to_source(tree, &mut |_| unreachable!());
    let again =
        parse(Source::new("again", &text)).unwrap_or_else(|error| panic!("{error}: {text}"));
    assert_eq!(outline(&again), outline(tree), "{text}");
}

#[test]
fn accepted_cases_give_their_trees() {
    check_cases("accepted", |source| {
        let tree = parse(source).unwrap_or_else(|error| panic!("{error}: {}", source.text()));
        assert_round_trip(&tree);
        let trees: Vec<_> = tree.statements().iter().map(outline).collect();
        format!("tree:  {}\nprint: {}", trees.join(" "), print(&tree, &mut |_| unreachable!()))
    });
}

#[test]
fn rejected_cases_give_their_errors() {
    check_cases("rejected", |source| {
        let error = parse(source).expect_err(&source.text());
        let state = if error.incomplete { "(incomplete)\n" } else { "" };
        format!("{state}{}", Diagnostic::from(error).render(false))
    });
}

#[test]
fn language_tests_survive_a_round_trip() {
    for path in programs(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../iat/tests/language")) {
        let source = Source::new(&path.to_string_lossy(), &decode(&fs::read(&path).unwrap()));
        // Whether a program should parse is for the language tests to say.
        if let Ok(tree) = parse(source) {
            assert_round_trip(&tree);
        }
    }
}

#[test]
fn every_prefix_of_a_case_parses_or_renders_an_error() {
    for path in programs(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests")) {
        for case in fs::read_to_string(&path).unwrap().lines() {
            for (end, _) in case.char_indices() {
                match parse(Source::new("prefix", &case[..end])) {
                    Ok(tree) => assert_round_trip(&tree),
                    Err(error) => _ = Diagnostic::from(error).render(true),
                }
            }
        }
    }
}
