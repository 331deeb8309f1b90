//! Each layer of the runtime uses only those below it.
//!
//! A file can reach upwards by a path, by a method that a higher layer has added to `Vm`, or through
//! the `Vm`'s field for the host. This looks for all three, outside comments and test modules.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

/// From the bottom. `vm` and `atomics` are in none, and any may use them.
const LAYERS: [&str; 7] = ["object", "execute", "actor", "remote", "reclaim", "natives", "host"];

struct File {
    path: String,
    layer: usize,
    code: String,
}

impl File {
    fn new(path: &str, text: &str) -> Option<File> {
        if path.ends_with("/tests.rs") {
            return None;
        }
        let layer = LAYERS.iter().position(|layer| path.starts_with(&format!("{layer}/")))?;
        let lines = text.lines().take_while(|line| *line != "mod tests {");
        let code =
            Vec::from_iter(lines.filter(|line| !line.trim_start().starts_with("//"))).join("\n");
        Some(File { path: path.into(), layer, code })
    }

    /// The names of the methods that it adds to `Vm`.
    fn methods_of_vm(&self) -> Vec<&str> {
        let blocks = self.code.split("\nimpl Vm {").skip(1);
        let bodies = blocks.filter_map(|block| block.split("\n}").next());
        bodies.flat_map(|body| words_after(body, " fn ")).collect()
    }

    /// The names that it uses on a `Vm`.
    fn uses_of_vm(&self) -> Vec<&str> {
        let blocks = self.code.split("\nimpl Vm {").skip(1);
        let bodies = blocks.filter_map(|block| block.split("\n}").next());
        let by_self = bodies.flat_map(|body| members_of(body, "self"));
        members_of(&self.code, "vm").chain(by_self).collect()
    }
}

fn first_word(text: &str) -> &str {
    text.split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap_or_default()
}

fn words_after<'a>(text: &'a str, marker: &'a str) -> impl Iterator<Item = &'a str> {
    text.split(marker).skip(1).map(first_word)
}

fn members_of<'a>(text: &'a str, variable: &'a str) -> impl Iterator<Item = &'a str> {
    text.split(variable)
        .skip(1)
        .filter_map(|rest| rest.trim_start().strip_prefix('.'))
        .map(first_word)
}

fn upward_uses(files: &[File]) -> Vec<String> {
    let mut methods = BTreeMap::new();
    for file in files {
        methods.extend(file.methods_of_vm().into_iter().map(|name| (name, file.layer)));
    }
    let mut found = Vec::new();
    for file in files {
        let mut report = |what: String| found.push(format!("{}: {what}", file.path));
        // Anything else after `crate::` is a re-export or a list, which would hide its layer.
        for name in words_after(&file.code.replace("$crate::", ""), "crate::") {
            if !LAYERS[..=file.layer].contains(&name)
                && !["atomics", "kernel", "vm"].contains(&name)
            {
                report(format!("crate::{name}"));
            }
        }
        let steps_to_root = file.path.trim_end_matches("/mod.rs").split('/').count();
        if file.code.contains(&"super::".repeat(steps_to_root)) {
            report("super:: out of its layer".into());
        }
        for name in file.uses_of_vm() {
            // Natives may call the host's interface.
            let layer =
                if name == "runtime" { Some(&(LAYERS.len() - 2)) } else { methods.get(name) };
            if layer.is_some_and(|layer| *layer > file.layer) {
                report(format!("vm.{name}"));
            }
        }
    }
    found
}

fn read_folder(root: &Path, folder: &Path, files: &mut Vec<File>) {
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            read_folder(root, &path, files);
            continue;
        }
        let name = path.strip_prefix(root).unwrap().to_string_lossy().replace('\\', "/");
        match File::new(&name, &fs::read_to_string(&path).unwrap()) {
            Some(file) => files.push(file),
            None => assert!(
                name.starts_with("vm/")
                    || name.ends_with("/tests.rs")
                    || ["atomics.rs", "lib.rs", "test_runtime.rs"].contains(&&*name),
                "{name} is in no layer"
            ),
        }
    }
}

#[test]
fn no_layer_uses_a_higher_one() {
    let (root, mut files) = (Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), Vec::new());
    read_folder(&root, &root, &mut files);
    assert_eq!(upward_uses(&files), Vec::<String>::new());
}

#[test]
fn each_way_up_is_seen() {
    let files = [
        (
            "actor/turn.rs",
            "use crate::object::Value;\nimpl Vm {\n    fn transmit() { self.runtime.x }\n}",
        ),
        ("execute/a.rs", "use crate::actor::Actor; use crate::Runtime; use super::super::host;"),
        ("execute/b.rs", "// crate::host\nfn f(vm: &mut Vm) { vm\n    .transmit() }"),
    ];
    let files = files.map(|(path, text)| File::new(path, text).unwrap());
    let expected = [
        "actor/turn.rs: vm.runtime",
        "execute/a.rs: crate::actor",
        "execute/a.rs: crate::Runtime",
        "execute/a.rs: super:: out of its layer",
        "execute/b.rs: vm.transmit",
    ];
    assert_eq!(upward_uses(&files), expected);
}
