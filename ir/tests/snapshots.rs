//! Lowering, as data. `UPDATE_EXPECT=1 cargo test -p ir` rewrites the expected files.
//!
//! Each `lowered/NAME.at` holds function definitions, and says in a comment what their code must
//! show. `NAME.txt` holds their register code, each followed by that of its blocks. A file whose
//! name starts with `kernel` is lowered as a part of the kernel.

use std::fmt::Write;
use std::fs;
use std::path::Path;

use expect_test::expect_file;
use frontend::{Form, Source, Symbol};
use ir::bytecode::Op;
use ir::scope::Link;
use ir::{Arena, Function, Globals, Origin, Role, Variant};
use libtest_mimic::{Arguments, Failed, Trial};

/// A lexical root with just the names that the cases use.
struct Root;

impl Globals for Root {
    fn is_builtin(&self, name: Symbol) -> bool {
        let public = ["nil", "true", "if:then:", "if:then:else:", "while:do:", "object:"];
        let is_debuggers = name.as_str() == "__enterCall";
        (Origin::is_primitive(name) && !is_debuggers) || public.contains(&name.as_str())
    }

    fn named_number(&self, name: Symbol) -> Option<i64> {
        (name.as_str() == "__ANSWER").then_some(42)
    }

    fn old_ranges(&self) -> bool {
        false
    }
}

fn main() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/lowered");
    let mut trials = Vec::new();
    for entry in fs::read_dir(folder).expect("the cases can be listed") {
        let path = entry.expect("the cases can be listed").path();
        if path.extension() == Some("at".as_ref()) {
            let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
            trials.push(Trial::test(name.clone(), move || check(&name, &path)));
        }
    }
    libtest_mimic::run(&Arguments::from_args(), trials).exit()
}

fn check(name: &str, path: &Path) -> Result<(), Failed> {
    let prefix = if name.starts_with("kernel") { Origin::KERNEL_PREFIX } else { "" };
    let source = Source::new(&format!("{prefix}{name}"), &fs::read_to_string(path)?);
    let mut listing = String::new();
    for statement in frontend::parse(source)?.statements() {
        let Some([name, parameters, body, _]) = statement.parts_of(Form::DefineFunction) else {
            return Err("a case holds only functions".into());
        };
        let function = Function::new(
            Arena::permanent(),
            name.as_symbol().ok_or("a function has a name")?,
            parameters.clone(),
            body.clone(),
            statement.span,
            Link::Root,
            Role::Call,
        );
        list(function, function.name.as_str(), &mut listing)?;
    }
    expect_file![path.with_extension("txt")].assert_eq(&listing);
    Ok(())
}

/// Adds the code of `function` and of its blocks. Only running tells whether a block is an object's
/// body, so here one is if it starts by defining a function.
fn list(function: &'static Function, title: &str, listing: &mut String) -> Result<(), Failed> {
    let chunk = ir::lower(function, &Root);
    writeln!(listing, "{title}:\n{chunk}")?;
    for (pc, op) in chunk.ops.iter().enumerate() {
        let Op::Closure { function: block, .. } = *op else { continue };
        let first = block.body.statements().first();
        if first.is_some_and(|first| first.parts_of(Form::DefineFunction).is_some()) {
            list(
                block.variant(Variant::Object, &Root),
                &format!("{title}, object at {pc}"),
                listing,
            )?;
        } else {
            list(block, &format!("{title}, block at {pc}"), listing)?;
        }
    }
    Ok(())
}
