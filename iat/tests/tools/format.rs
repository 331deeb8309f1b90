//! The style, and what formatting keeps.

use std::fs;

use frontend::{Source, Token};

use crate::generator::Grammar;
use crate::{folder_with, root, run_in};

fn formatted(text: &str) -> String {
    tools::format_text("test.at", text)
        .unwrap_or_else(|errors| panic!("{text}\n{}", errors[0].render(false)))
}

#[test]
fn the_style() {
    let cases = [
        ("def f( a,b:=1 , @c ){a+b* - c}", "def f(a, b := 1, @c) { a + b * -c }\n"),
        (
            "import / . at . x;a <- m( ) @ A ;&at: ;o . x:=`(#y)",
            "import /.at.x;\na<-m()@A;\n&at:;\no.x := `(#y)\n",
        ),
        (
            "def x:=(v){};def y:=(v);t [ 1 ]:={|a|a}",
            "def x:=(v) { };\ndef y:=(v);\nt[1] := { |a| a }\n",
        ),
        ("if: a then:\n{\n\n\tb; c }\nelse: {d}", "if: a then: {\n  b;\n  c\n} else: { d }\n"),
        (
            "// a\n\n\n\nf(\n1, // b\n2);   /* c */\n   a\n.b\n// d",
            "// a\n\nf(\n  1, // b\n  2\n); /* c */\na\n  .b\n// d\n",
        ),
        ("f(1, { |x|\nx }\n)", "f(1, { |x|\n  x\n})\n"),
        ("", ""),
    ];
    for (text, expected) in cases {
        assert_eq!(formatted(text), expected);
    }
}

#[test]
fn long_lines_are_broken() {
    let numbers = "12345, ".repeat(40);
    let text = formatted(&format!("if: a then: {{ b }} else: {{ f([{numbers}0]) }}"));
    assert!(text.starts_with("if: a then: { b } else: {\n  f([\n    12345, "), "{text}");
    assert!(text.lines().all(|line| line.len() <= 120) && text.lines().count() == 7, "{text}");
}

/// `text` with other white space and with comments wherever it has any space, or a bracket.
fn scrambled(text: &str, random: &mut fastrand::Rng) -> String {
    let gaps = [
        " ",
        " ",
        " ",
        "  \t",
        "\n",
        "\n\n\n   ",
        " /* é */ ",
        " // a\n",
        "\n/* b\n  c */\n",
        "\n// d\n\n",
    ];
    let (mut result, mut end, share) = (String::new(), 0, random.u8(1..100));
    for (token, span) in frontend::tokens(Source::new("scrambled", text)) {
        let gap = &text[end..span.start as usize];
        let is_free = !gap.is_empty()
            || matches!(token, Token::CloseParen | Token::CloseBracket | Token::Comma | Token::Dot);
        result += match random.u8(..100) < share && is_free && end > 0 {
            true if gap.contains('\n')
                && result.lines().last().is_some_and(|line| line.contains("//")) =>
            {
                gap
            }
            true => gaps[random.usize(..gaps.len())],
            false => gap,
        };
        end = span.end as usize;
        result += &text[span.start as usize..end];
    }
    result
}

fn tree_and_comments(text: &str) -> (String, Vec<&str>) {
    let source = Source::new("formatted", text);
    let comments =
        frontend::tokens(source).into_iter().filter(|(token, _)| *token == Token::Comment);
    let tree = frontend::to_source(&frontend::parse(source).unwrap(), &mut |_| String::new());
    (
        tree,
        comments.map(|(_, span)| text[span.start as usize..span.end as usize].trim_end()).collect(),
    )
}

#[test]
fn any_layout_keeps_its_tree_and_comments_and_is_stable() {
    let grammar = Grammar::parse(include_str!("../tiers/grammar.txt"));
    let library =
        runtime::catalogue::library_files().into_iter().map(|(_, text)| String::from(text));
    for (seed, program) in (0..).zip((0..100).map(|seed| grammar.program(seed)).chain(library)) {
        let text = scrambled(&program, &mut fastrand::Rng::with_seed(seed));
        let once = formatted(&text);
        assert_eq!(tree_and_comments(&once), tree_and_comments(&text), "seed {seed}");
        let twice = formatted(&once);
        let difference = once.lines().zip(twice.lines()).find(|(once, twice)| once != twice);
        assert!(once == twice, "seed {seed}: {difference:#?}");
    }
}

#[test]
fn a_file_keeps_its_encoding_and_line_ends() {
    let utf16 = |text: &str, to_bytes: fn(u16) -> [u8; 2]| {
        Vec::from_iter(text.encode_utf16().flat_map(to_bytes))
    };
    let cases: [(Vec<u8>, Vec<u8>); 6] = [
        ("\u{feff}f( \"é\" );\r\ng".into(), "\u{feff}f(\"é\");\r\ng\r\n".into()),
        (b"f( \"\xe9\x81\" );\rg".into(), b"f(\"\xe9\x81\");\rg\r".into()),
        (b"f( \"\xc3\xa9\" ) // \xe9".into(), b"f(\"\xc3\xa9\") // \xe9\n".into()),
        (
            utf16("\u{feff}f( \"😀\" )\r\n", u16::to_le_bytes),
            utf16("\u{feff}f(\"😀\")\r\n", u16::to_le_bytes),
        ),
        (utf16("f( \"é\" )", u16::to_be_bytes), utf16("f(\"é\")\n", u16::to_be_bytes)),
        ("#!/usr/bin/env iat\n f".into(), "#!/usr/bin/env iat\nf\n".into()),
    ];
    for (bytes, expected) in cases {
        assert_eq!(tools::format_bytes("test.at", &bytes).unwrap(), expected);
    }
}

#[test]
fn files_are_rewritten_or_listed_and_one_with_errors_is_left() {
    let folder = folder_with(&[("bad.at", "f( 1"), ("loose.at", "f( 1 )"), ("tidy.at", "f(1)\n")]);
    let text_of = |name: &str| fs::read_to_string(folder.path().join(name)).unwrap();
    let listed = run_in(folder.path(), &["--check-format", "loose.at", "tidy.at"]);
    assert_eq!(
        (listed.status, &*listed.stdout, &*text_of("loose.at")),
        (Some(1), "loose.at\n", "f( 1 )")
    );
    let run = run_in(folder.path(), &["--format", "."]);
    assert!(run.status == Some(1) && run.stderr.contains("bad.at:1:2"), "{run:?}");
    assert_eq!([text_of("bad.at"), text_of("loose.at")], ["f( 1", "f(1)\n"]);
    assert_eq!(folder.path().read_dir().unwrap().count(), 3);
}

#[cfg(unix)]
#[test]
fn a_link_and_the_permissions_stay() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let folder = folder_with(&[("script.at", "f( 1 )")]);
    let (file, link) = (folder.path().join("script.at"), folder.path().join("link.at"));
    fs::set_permissions(&file, fs::Permissions::from_mode(0o750)).unwrap();
    symlink(&file, &link).unwrap();
    assert_eq!(run_in(folder.path(), &["--format", "link.at"]).status, Some(0));
    assert!(link.is_symlink() && fs::read(&file).unwrap() == b"f(1)\n");
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o750);
}

#[test]
fn the_library_and_the_examples_are_formatted() {
    let run = run_in(&root(), &["--check-format", "runtime/atlib", "examples"]);
    assert_eq!((run.status, &*run.stdout), (Some(0), ""), "run `iat --format` on them");
}
