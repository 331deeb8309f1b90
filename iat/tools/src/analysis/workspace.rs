//! The files that an analysis reads, each parsed once.

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;
use std::time::SystemTime;

use frontend::{Node, Source, Span, Symbol, SyntaxError};
use ir::Origin;
use rustc_hash::FxHashMap;

use super::outline::Outline;
use super::{Builtin, Environment};

/// Where a file or a folder is.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Location {
    Disk(PathBuf),
    /// A path such as `at/lang` or `at/lang/futures.at`.
    Library(String),
}

impl Location {
    /// One location for all ways to spell the path of a file.
    pub fn of(path: &Path) -> Location {
        Location::Disk(path.canonicalize().unwrap_or_else(|_| path.into()))
    }

    pub fn folder(&self) -> Location {
        match self {
            Location::Disk(path) => Location::Disk(path.parent().unwrap_or(path).into()),
            Location::Library(path) => {
                Location::Library(path.rsplit_once('/').map_or("", |(folder, _)| folder).into())
            }
        }
    }
}

/// What a folder has under some name.
pub enum Entry {
    Folder(Location),
    File(Location),
}

pub struct File {
    pub location: Location,
    pub source: Source,
    pub text: Arc<str>,
    pub program: Node,
    pub errors: Vec<SyntaxError>,
    pub outline: Outline,
}

impl File {
    fn new(location: Location, source: Source) -> Rc<File> {
        let (program, errors) = frontend::parse_recovering(source);
        let outline = Outline::of(&program);
        Rc::new(File { location, source, text: source.text(), program, errors, outline })
    }

    pub fn spelling(&self, span: Span) -> &str {
        self.text.get(span.start as usize..span.end as usize).unwrap_or_default()
    }
}

/// Which version of a file is in hand.
#[derive(PartialEq)]
enum Version {
    /// It was given, and the disk does not count.
    Given,
    Read(Option<SystemTime>),
}

pub struct Workspace {
    pub environment: Environment,
    builtins: FxHashMap<(Option<&'static str>, Symbol), usize>,
    files: RefCell<FxHashMap<Location, (Rc<File>, Version)>>,
}

impl Workspace {
    pub fn new(environment: Environment) -> Workspace {
        let keys = environment.builtins.iter().map(|builtin| (builtin.owner, builtin.name));
        Workspace { builtins: keys.zip(0..).collect(), environment, files: RefCell::default() }
    }

    pub fn builtin(&self, owner: Option<&'static str>, name: Symbol) -> Option<&Builtin> {
        self.builtins.get(&(owner, name)).map(|index| &self.environment.builtins[*index])
    }

    /// Makes `source` the file at `path`, whatever the disk has.
    pub fn adopt(&self, path: &Path, source: Source) -> Rc<File> {
        self.keep(File::new(Location::of(path), source), Version::Given)
    }

    /// The same for a text that will soon be replaced.
    pub fn edit(&self, location: Location, text: &str) -> Rc<File> {
        let source = Source::transient(&name_of(&location), text);
        self.keep(File::new(location, source), Version::Given)
    }

    /// The version of a file that was last read or given.
    pub fn in_hand(&self, location: &Location) -> Option<Rc<File>> {
        self.files.borrow().get(location).map(|(file, _)| file.clone())
    }

    /// Lets the disk count again.
    pub fn forget(&self, location: &Location) {
        self.files.borrow_mut().remove(location).inspect(|(file, _)| file.source.discard());
    }

    fn keep(&self, file: Rc<File>, version: Version) -> Rc<File> {
        let old = self.files.borrow_mut().insert(file.location.clone(), (file.clone(), version));
        old.filter(|(old, _)| old.source != file.source).inspect(|(old, _)| old.source.discard());
        file
    }

    pub fn file(&self, location: &Location) -> Option<Rc<File>> {
        let version = Version::Read(match location {
            Location::Disk(path) => path.metadata().and_then(|file| file.modified()).ok(),
            Location::Library(_) => None,
        });
        if let Some((file, known)) = self.files.borrow().get(location)
            && (*known == Version::Given || *known == version)
        {
            return Some(file.clone());
        }
        let text = match location {
            Location::Disk(path) if path.is_file() => frontend::decode(&std::fs::read(path).ok()?),
            Location::Disk(_) => return None,
            Location::Library(path) => self.library_text(path)?.into(),
        };
        let source = Source::transient(&name_of(location), &text);
        Some(self.keep(File::new(location.clone(), source), version))
    }

    pub fn library_text(&self, path: &str) -> Option<&'static str> {
        self.environment.library.iter().find(|(own, _)| *own == path).map(|(_, text)| *text)
    }

    /// The folders that a name of the lobby stands for, in the order in which they are searched.
    pub fn in_lobby(&self, name: &str) -> Vec<Location> {
        let named = |path: &[(String, PathBuf)]| {
            Vec::from_iter(
                path.iter().filter(|(own, _)| own == name).map(|(_, folder)| Location::of(folder)),
            )
        };
        let library = Vec::from_iter((name == "at").then(|| Location::Library(name.into())));
        [named(&self.environment.object_path), library, named(&self.environment.fallback_path)]
            .concat()
    }

    /// The folder `name`, or else the file `name.at`. The name `<<` is the parent folder.
    pub fn locate(&self, folder: &Location, name: &str) -> Option<Entry> {
        match folder {
            _ if name == "<<" => Some(Entry::Folder(folder.folder())),
            Location::Disk(path) if path.join(name).is_dir() => {
                Some(Entry::Folder(Location::of(&path.join(name))))
            }
            Location::Disk(path) => {
                let file = Location::of(&path.join(format!("{name}.at")));
                self.file(&file).map(|_| Entry::File(file))
            }
            Location::Library(path) => {
                let (inner, file) = (format!("{path}/{name}/"), format!("{path}/{name}.at"));
                if self.environment.library.iter().any(|(own, _)| own.starts_with(&inner)) {
                    return Some(Entry::Folder(Location::Library(format!("{path}/{name}"))));
                }
                self.library_text(&file).map(|_| Entry::File(Location::Library(file)))
            }
        }
    }

    /// The names of the modules and folders in `folder`.
    pub fn names_in(&self, folder: &Location) -> Vec<String> {
        let module = |name: &str| name.strip_suffix(".at").map(String::from);
        match folder {
            Location::Disk(path) => {
                let name_of = |entry: std::fs::DirEntry| {
                    let name = entry
                        .file_name()
                        .into_string()
                        .ok()
                        .filter(|name| !name.starts_with('.'))?;
                    if entry.path().is_dir() { Some(name) } else { module(&name) }
                };
                path.read_dir().into_iter().flatten().flatten().filter_map(name_of).collect()
            }
            Location::Library(path) => {
                let name_of = |(own, _): &(&str, &str)| {
                    let rest = own.strip_prefix(path)?.strip_prefix('/')?;
                    rest.split_once('/')
                        .map_or_else(|| module(rest), |(folder, _)| Some(folder.into()))
                };
                self.environment.library.iter().filter_map(name_of).collect()
            }
        }
    }
}

fn name_of(location: &Location) -> String {
    match location {
        Location::Disk(path) => path.to_string_lossy().into(),
        Location::Library(path) => format!("{}{path}", Origin::LIBRARY_PREFIX),
    }
}
