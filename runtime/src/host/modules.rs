//! Finding and parsing the files behind `lobby`, `/` and `~`.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::time::SystemTime;

use frontend::{Decoded, Source, Symbol, SyntaxError};
use include_dir::{Dir, DirEntry, include_dir};
use ir::{Function, Origin, Role};
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use crate::execute::code::Code;
use crate::host::runtime::Runtime;
use crate::natives::{Entry, LoadError};
use crate::object::shared::Keep;
use crate::object::shared::transient;

static LIBRARY: Dir = include_dir!("$CARGO_MANIFEST_DIR/atlib");

/// The library's files and folders by path. `Dir` itself searches them all, part by part.
static LIBRARY_INDEX: LazyLock<FxHashMap<String, &DirEntry>> = LazyLock::new(|| {
    let (mut index, mut folders) = (FxHashMap::default(), vec![&LIBRARY]);
    while let Some(folder) = folders.pop() {
        for entry in folder.entries() {
            folders.extend(entry.as_dir());
            index.insert(entry.path().to_string_lossy().into_owned(), entry);
        }
    }
    index
});

/// The paths, such as `at/lang/futures.at`, and the texts of the library's files.
pub fn library_files() -> Vec<(&'static str, &'static str)> {
    let file = |(path, entry): (&'static String, &&'static DirEntry)| {
        Some((path.as_str(), entry.as_file()?.contents_utf8()?))
    };
    LIBRARY_INDEX.iter().filter_map(file).collect()
}

/// The library's modules whose text has `word` in it, each with the expression that loads it.
pub(super) fn library_modules(word: &str) -> Vec<(String, Source)> {
    let module = |(path, entry): (&String, &&DirEntry)| {
        let text = entry.as_file()?.contents_utf8().filter(|text| text.contains(word))?;
        let expression = format!("/.{}", path.strip_suffix(".at")?.replace('/', "."));
        Some((expression, Source::new(&format!("{}{path}", Origin::LIBRARY_PREFIX), text)))
    };
    LIBRARY_INDEX.iter().filter_map(module).collect()
}

impl Runtime {
    /// The folder `name`, or else the file `name.at`, in `folder`. The name `<<` is the parent folder.
    pub(crate) fn locate(&self, folder: &str, name: &str) -> Option<Entry> {
        if let Some(inside) = folder.strip_prefix(Origin::LIBRARY_PREFIX) {
            let path = format!("{inside}/{name}");
            return match LIBRARY_INDEX
                .get(&path)
                .or_else(|| LIBRARY_INDEX.get(&format!("{path}.at")))?
            {
                DirEntry::Dir(_) => Some(Entry::Folder(format!("{folder}/{name}"))),
                DirEntry::File(_) => Some(Entry::File(format!("{folder}/{name}.at"))),
            };
        }
        if name != "<<" && (name.contains(['/', '\\']) || name.starts_with('.')) {
            return None;
        }
        let (path, file) = (
            Path::new(folder).join(if name == "<<" { ".." } else { name }),
            Path::new(folder).join(format!("{name}.at")),
        );
        let text = |path: PathBuf| path.to_string_lossy().into_owned();
        if path.is_dir() {
            Some(Entry::Folder(text(path)))
        } else {
            file.is_file().then(|| Entry::File(text(file)))
        }
    }

    /// Reads a source file in any common encoding.
    pub fn read_source(path: &Path) -> Result<Source, String> {
        Runtime::read_as(path, Source::new)
    }

    fn read_as(path: &Path, register: fn(&str, &str) -> Source) -> Result<Source, String> {
        let shown = std::env::current_dir()
            .ok()
            .and_then(|here| path.strip_prefix(here).ok())
            .unwrap_or(path);
        match std::fs::read(path) {
            Ok(bytes) => {
                let Decoded { text, first_stray } = frontend::decode_file(&bytes);
                let source = register(&shown.to_string_lossy(), &text);
                first_stray.inspect(|offset| source.note_stray_byte(*offset));
                Ok(source)
            }
            Err(_) if path.is_dir() => {
                Err(format!("cannot read {}: it is a folder", shown.display()))
            }
            Err(error) => Err(format!("cannot read {}: {error}", shown.display())),
        }
    }

    /// Parses `source`, prints its warnings and makes its code.
    pub(crate) fn script(&self, source: Source, role: Role) -> Result<&'static Code, SyntaxError> {
        let program = transient::parse(source)?;
        for warning in ir::warnings(&program, self.options.old_ranges) {
            self.console.print_error(&warning.render(self.console.colour));
        }
        Ok(Code::of(Function::script(Symbol::new("the top level"), source, program, role)))
    }

    /// Like [`Runtime::script`], for a thread that a reclamation does not wait for.
    pub(crate) fn host_script(
        &self,
        source: Source,
        role: Role,
    ) -> Result<&'static Code, SyntaxError> {
        self.script(Source::new(&source.name(), &source.text()), role)
    }

    /// The code of a module that an extension embeds. It has the rights of the kernel.
    ///
    /// # Safety
    ///
    /// Its use must follow the rules of [the raw interface](crate#safety).
    #[doc(hidden)]
    pub unsafe fn kernel_module(&self, name: &str, text: &str) -> &'static Code {
        let source = Source::new(&format!("{}{name}", Origin::KERNEL_PREFIX), text);
        self.script(source, Role::Module)
            .unwrap_or_else(|error| panic!("{}", frontend::Diagnostic::from(error).render(false)))
    }

    /// The code of the module at `path`. All actors share it, until the file changes. Any later
    /// version is transient, so that a file which keeps changing leaves nothing behind.
    pub(crate) fn module(&self, path: &str) -> Result<&'static Code, LoadError> {
        /// The last version of each file that parsed, if any did.
        type Loaded = FxHashMap<String, Option<(Option<SystemTime>, &'static Code, Keep)>>;
        static LOADED: LazyLock<Mutex<Loaded>> = LazyLock::new(Mutex::default);
        let embedded = path
            .strip_prefix(Origin::LIBRARY_PREFIX)
            .and_then(|inside| LIBRARY_INDEX.get(inside)?.as_file());
        let modified =
            embedded.is_none().then(|| std::fs::metadata(path).ok()?.modified().ok()).flatten();
        let mut loaded = LOADED.lock();
        if let Some((_, code, _)) =
            loaded.get(path).and_then(Option::as_ref).filter(|(time, ..)| *time == modified)
        {
            return Ok(code);
        }
        let source = match embedded {
            Some(file) => Source::new(path, &frontend::decode(file.contents())),
            None => {
                let register =
                    if loaded.contains_key(path) { Source::transient } else { Source::new };
                Runtime::read_as(Path::new(path), register).map_err(LoadError::Unreadable)?
            }
        };
        let last = loaded.entry(path.into()).or_default();
        let code = self.script(source, Role::Module).map_err(LoadError::Syntax)?;
        *last = Some((modified, code, Keep::of([code])));
        Ok(code)
    }
}
