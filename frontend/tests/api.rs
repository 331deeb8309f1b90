//! The parts of the interface that data files cannot show.

use frontend::*;

fn tree(text: &str) -> Node {
    parse(Source::new("test.at", text)).unwrap()
}

fn on_large_stack(test: fn()) {
    std::thread::Builder::new().stack_size(256 << 20).spawn(test).unwrap().join().unwrap();
}

#[test]
fn spans_mark_what_a_caret_should() {
    for (text, marked) in [
        ("a.size(1)", "size"),
        ("a + b", "+"),
        ("f(1)", "f"),
        ("f(1)(2)", "(2)"),
        ("o.at: 1 put: 2", "at:"),
        ("t[i] := 1", "[i]"),
        ("o.x := 1", "x"),
        ("def o.name() { }", "name"),
        ("{ |a| a }", "{ |a| a }"),
    ] {
        let span = tree(text).statements()[0].span;
        assert_eq!(&text[span.start as usize..span.end as usize], marked);
    }
}

#[test]
fn columns_count_characters_after_any_line_ending() {
    let program = tree("a;\nb;\r\nc;\r\"é\"; d");
    let places: Vec<_> = program.statements().iter().map(|node| node.span.line_column()).collect();
    assert_eq!(places, [(1, 1), (2, 1), (3, 1), (4, 1), (4, 6)]);
    assert_eq!(program.statements()[1].span.to_string(), "test.at:2:1");
}

#[test]
fn sources_are_found_again() {
    let source = Source::new("same", "1");
    assert_eq!(Source::new("same", "1"), source);
    assert_eq!(Source::from_id(source.id()), Some(source));
    assert_eq!(Source::from_id(u32::MAX), None);
}

#[test]
fn long_chains_and_deep_brackets_parse() {
    on_large_stack(|| {
        let brackets = format!("{}1{}", "[".repeat(MAX_NESTING), "]".repeat(MAX_NESTING));
        for text in [format!("1{}", " + 1".repeat(5_000)), brackets] {
            tree(&to_source(&tree(&text), &mut |_| unreachable!()));
        }
        tree(&format!("[{}1]", "a.b + c, ".repeat(2 * MAX_DEPTH)));
    });
}

#[test]
fn excessive_depth_is_an_error() {
    on_large_stack(|| {
        let message = |text: &str| parse(Source::new("deep", text)).unwrap_err().message;
        for opener in ["(", "{", "- ", "`", "#", "a: ", "def f() {", "t[", ".#", "{|a:=", "a<+"] {
            assert!(message(&opener.repeat(5 * MAX_NESTING)).contains("nested"), "{opener}");
        }
        let half = ".b".repeat(MAX_DEPTH / 2);
        for text in [format!("1{}", "+1".repeat(MAX_DEPTH + 1)), format!("f(a{half}){half}")] {
            assert!(message(&text).contains("operations deep"));
        }
    });
}

#[test]
fn diagnostics_cope_with_no_place_and_long_lines() {
    let message = "odd".into();
    let nowhere = Diagnostic { severity: Severity::Warning, message, span: Span::NONE, hint: None };
    assert_eq!(nowhere.render(false), "warning: odd");

    let padding = "\"é\"; ".repeat(20_000);
    let error = parse(Source::new("long", &format!("{padding}$ {padding}"))).unwrap_err();
    let text = Diagnostic::from(error).render(false);
    assert!(text.len() < 1_000 && text.contains("long:1:100001") && text.contains('$'), "{text}");
}

#[test]
fn files_decode_as_they_were_saved() {
    let text = "\"é€\"\r\n1\r";
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let mut files = vec![b"\"\xe9\x80\"\r\n1\r".to_vec()];
    for text in [text, &format!("\u{feff}{text}")] {
        files.extend([text.into(), utf16(text, u16::to_le_bytes), utf16(text, u16::to_be_bytes)]);
    }
    for file in files {
        assert_eq!(decode(&file), "\"é€\"\n1\n");
    }
}

#[test]
fn fractions_print_as_in_java() {
    let expected = "100.0 9999999.0 1.0E7 1.23456789E8 0.001 9.0E-4 -1.0E-4 -0.0 4.9E-324 \
                    1.7976931348623157E308 0.30000000000000004 -Infinity NaN";
    for text in expected.split(' ') {
        assert_eq!(format_fraction(text.parse().unwrap()), text);
    }
}

#[test]
fn free_variables_come_in_order_of_first_use() {
    for (text, free) in [
        ("b + a * b; self.x; -c", "[b, a, -, c]"),
        ("o<-m(a)@t; o.&n; &f; if: a then: b", "[o, a, t, f, if:then:, b]"),
        ("{ |a, b := c, @d| a + b + d + e }", "[c, e]"),
        ("a; def a := b; { def c := 1 }; c", "[b, c]"),
        ("def f(a) @A { f(a, b) }; def t[n] { t }; deftype T <: U", "[b, A, n, U]"),
        ("def [a, @b] := t; [c, d] := a", "[t, c, d]"),
        ("o.m := a; def p.m(q) { q + r }; import s alias x := y", "[o, a, p, r, s]"),
        ("`(a + #b.#c(#@d, `(#e)))", "[b, c, d]"),
    ] {
        assert_eq!(format!("{:?}", free_variables(&tree(text))), free, "{text}");
    }
}

#[test]
fn any_node_may_stand_in_any_part() {
    let leaves = [Kind::Integer(-1), Kind::Embedded(0), Kind::Table([].into())];
    let leaves = leaves.map(|kind| Node { kind, span: Span::NONE });
    let fill = |form: Form, part: &Node| {
        Node::compound(form, vec![part.clone(); form.parts().len()], Span::NONE)
    };
    let inner = Form::ALL.iter().flat_map(|&form| leaves.iter().map(move |leaf| fill(form, leaf)));
    for part in inner {
        for &form in Form::ALL {
            let node = fill(form, &part);
            print(&node, &mut |_| "value".into());
            to_source(&node, &mut |_| "value".into());
            free_variables(&node);
        }
    }
}

#[test]
fn a_negative_receiver_is_parenthesised() {
    let message = tree(".abs").statements()[0].clone();
    let receiver = Node { kind: Kind::Integer(-3), span: Span::NONE };
    let send = Node::compound(Form::Send, [receiver, message], Span::NONE);
    assert_eq!(to_source(&send, &mut |_| unreachable!()), "(-3).abs");
}

#[test]
fn only_close_names_are_suggested() {
    let closest = |wanted| closest_name(wanted, ["length", "println", "print", "x"].into_iter());
    assert_eq!(closest("lenght"), Some("length"));
    assert_eq!(closest("printLn"), Some("println"));
    assert_eq!(closest("y"), None);
    assert_eq!(closest("width"), None);
}
