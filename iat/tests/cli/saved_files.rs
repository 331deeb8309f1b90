//! Source files as editors, Windows and web pages leave them.

use crate::process::Run;
use crate::{Folder, run};

const PROGRAM: &str = "// café\ndef word := \"né€\";\n[word, word.length]\n";
const RESULT: &str = "[\"né€\", 3]";

fn variants(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let utf16 =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    let marked = format!("\u{feff}{text}");
    vec![
        ("clean", text.into()),
        ("UTF-8 with a mark", marked.clone().into()),
        ("UTF-16LE with a mark", utf16(&marked.replace('\n', "\r\n"), u16::to_le_bytes)),
        ("UTF-16BE with a mark", utf16(&marked, u16::to_be_bytes)),
        ("UTF-16LE", utf16(text, u16::to_le_bytes)),
        ("Windows-1252", text.chars().map(|c| if c == '€' { 0x80 } else { c as u8 }).collect()),
        ("CRLF", text.replace('\n', "\r\n").into()),
        ("CR", text.replace('\n', "\r").into()),
        ("a #! line", text.replace("// café", "#!/usr/bin/env iat").into()),
        ("no final newline", text.trim_end().into()),
        ("a comment at the very end", format!("{text}// end").into()),
    ]
}

#[test]
fn every_variant_works_as_main_file_module_and_loaded_file() {
    for (variant, bytes) in variants(PROGRAM) {
        println!("{variant}");
        let folder = Folder::new().with("saved.at", bytes);
        folder.run(&["-q", "saved.at"]).prints(&[RESULT]);
        folder.pipe(&["-q"], "~.saved\n:l saved.at\n").prints(&[RESULT, RESULT]);
        folder.run(&["--check", "saved.at"]).prints(&[]);
    }
}

#[test]
fn every_variant_gives_an_error_the_same_place() {
    for (variant, bytes) in variants("// café\n1;\n\"é\" + absent\n") {
        println!("{variant}");
        Folder::new().with("saved.at", bytes).run(&["-q", "saved.at"]).ends(
            1,
            &[],
            &["saved.at:3:7"],
        );
    }
}

#[test]
fn piped_entries_may_have_a_mark_and_crlf() {
    Folder::new().pipe(&["-q"], "\u{feff}[1,\r\n2]\r\n:q\r\n3\r\n").prints(&["[1, 2]"]);
}

#[test]
fn paths_may_have_spaces_and_accents_in_any_locale() {
    let folder = Folder::new()
        .with("mes programmes/été.at", "~.part")
        .with("mes programmes/part.at", PROGRAM);
    for locale in ["C", "tr_TR.UTF-8", "de_DE.ISO-8859-1"] {
        let mut command = folder.iat();
        command.env("LC_ALL", locale).args([
            "-q",
            "-o",
            "lib=mes programmes",
            "mes programmes/été.at",
        ]);
        Run::of(command.write_stdin("/.lib.part\n1.5\n")).prints(&[RESULT, RESULT, "1.5"]);
    }
}

#[test]
fn an_empty_file_is_a_program() {
    Folder::new().with("empty.at", "").run(&["-q", "empty.at"]).prints(&["nil"]);
}

#[test]
fn pasted_characters_are_named() {
    run(&["-qe", "“text”"]).ends(1, &[], &["U+201C"]);
    run(&["-qe", "1\u{a0}+ 2"]).ends(1, &[], &["U+00A0"]);
}

#[test]
fn binary_files_and_endless_nesting_are_syntax_errors() {
    for contents in [Vec::from_iter(0..=255), "[".repeat(1_000_000).into()] {
        Folder::new().with("odd.at", contents).run(&["-q", "odd.at"]).ends(1, &[], &["odd.at:1:"]);
    }
}

#[test]
fn a_stray_byte_among_utf8_gets_a_warning_and_spoils_no_accent() {
    let bytes = ["def word := \"né€\";\r\n// caf".as_bytes(), b"\xE9\r\nword"].concat();
    let folder = Folder::new().with("saved.at", bytes);
    folder.run(&["-qp", "saved.at"]).ends(0, &["\"né€\""], &["not in UTF-8", "saved.at:2:7"]);
    folder.run(&["--check", "saved.at"]).ends(0, &[], &["not in UTF-8", "saved.at:2:7"]);
}

/// Prints the lines of `data.txt`, or why they cannot be read.
fn read_text(data: impl AsRef<[u8]>, encoding: &str) -> Run {
    let program = format!(
        r#"import /.at.lang.futures;
           when: /.at.io.files.readText("data.txt", {encoding}) becomes: {{ |text|
             system.println(text.lines)
           }} catch: {{ |problem| system.println(problem.message) }}"#
    );
    Folder::new().with("data.txt", data).run(&["-se", &program])
}

#[test]
fn a_data_file_reads_the_same_in_each_unicode_form() {
    let is_unicode = |name: &str| name == "clean" || name.starts_with("UTF") || name == "CRLF";
    for (variant, bytes) in variants("name\ncafé €\n") {
        if is_unicode(variant) {
            println!("{variant}");
            read_text(bytes, "nil").prints(&[r#"["name", "café €"]"#]);
        }
    }
}

#[test]
fn a_data_file_in_another_encoding_needs_its_name_which_the_error_suggests() {
    let french = b"nom\nle caf\xE9 de la r\xE9publique co\xFBte 2 \x80\n";
    read_text(french, "nil").prints(&[
        r#"cannot read data.txt: line 2 is not valid UTF-8. The encoding is likely to be "windows-1252""#,
    ]);
    read_text(french, r#""windows-1252""#)
        .prints(&[r#"["nom", "le café de la république coûte 2 €"]"#]);
    read_text(b"\x93\x8c\x8b\x9e", r#""shift_jis""#).prints(&[r#"["東京"]"#]);
    read_text("a", r#""morse""#)
        .prints(&[r#"cannot read data.txt: no encoding is called "morse""#]);
}
