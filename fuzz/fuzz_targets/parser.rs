//! Any bytes give a tree or an error that can be shown, and a tree's source text parses to the same.
#![no_main]

use frontend::{Diagnostic, Node, Source, parse, to_source};

fn source_of(tree: &Node) -> String {
    to_source(tree, &mut |_| unreachable!("parsed code embeds no values"))
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    match parse(Source::new("input", &frontend::decode(bytes))) {
        Ok(tree) => {
            let text = source_of(&tree);
            match parse(Source::new("written", &text)) {
                Ok(again) => assert_eq!(source_of(&again), text),
                // Writing adds parentheses, which count as nesting.
                Err(error) => assert!(error.message.contains("deep"), "{text}: {}", error.message),
            }
        }
        Err(error) => assert!(!Diagnostic::from(error).render(false).is_empty()),
    }
});
