//! The network key and its file: one line, `ambienttalk-key-1:` and 64 hexadecimal digits. While a
//! network changes its key, a second such line is accepted from others too.
//!
//! Passphrases are not accepted. Anyone may start a handshake and see a signature made with the
//! key, and could then guess a weak one at leisure.

use std::fs::{DirBuilder, File};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use crate::peer_id::random_bytes;
use crate::{Error, KeySource, Security};

const PREFIX: &str = "ambienttalk-key-";
const FORMAT_VERSION: u32 = 1;

/// The old key and the new. Each more would slow the refusal of a stranger.
const MAX_KEYS: usize = 2;

/// Reading stops here, in case the path names something huge or endless.
const MAX_FILE_BYTES: u64 = 4096;

/// The secret that the members of a network share.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Key(pub [u8; 32]);

/// The key that a VM proves, and perhaps another that it only accepts.
#[derive(PartialEq, Eq)]
pub(crate) struct KeyRing(Vec<Key>);

impl KeyRing {
    pub fn load(security: &Security) -> Result<KeyRing, Error> {
        match security {
            // An open network is one whose key everybody knows.
            Security::Open => Ok(KeyRing(vec![Key([0; 32])])),
            Security::Key(KeySource::Text(text)) => parse(text, "given as text"),
            Security::Key(KeySource::File(path)) => read(path),
            Security::Key(KeySource::Default) => {
                read_or_create(&default_key_path().ok_or(Error::NoConfigurationFolder)?)
            }
        }
    }

    pub fn own(&self) -> &Key {
        &self.0[0]
    }

    pub fn all(&self) -> &[Key] {
        &self.0
    }
}

/// The file that the keys come from, if they do.
pub(crate) fn path_of(security: &Security) -> Option<PathBuf> {
    match security {
        Security::Key(KeySource::File(path)) => Some(path.clone()),
        Security::Key(KeySource::Default) => default_key_path(),
        Security::Key(KeySource::Text(_)) | Security::Open => None,
    }
}

/// Where [`KeySource::Default`] keeps the key, if the user has a configuration folder.
pub fn default_key_path() -> Option<PathBuf> {
    Some(dirs::config_dir()?.join("ambienttalk").join("network.key"))
}

/// A new random key, in the form of a key file's one line.
pub fn generate_key() -> String {
    format!("{PREFIX}{FORMAT_VERSION}:{}", hex::encode(random_bytes::<32>()))
}

fn parse(text: &str, origin: &str) -> Result<KeyRing, Error> {
    let keys = text.split_whitespace().map(|line| parse_key(line, origin.into()));
    let keys: Vec<Key> = keys.collect::<Result<_, _>>()?;
    match keys.len() {
        0 => Err(Error::DamagedKey { origin: origin.into() }),
        1..=MAX_KEYS => Ok(KeyRing(keys)),
        count => Err(Error::TooManyKeys { origin: origin.into(), count }),
    }
}

fn parse_key(line: &str, origin: String) -> Result<Key, Error> {
    let parts = line.strip_prefix(PREFIX).and_then(|rest| rest.split_once(':'));
    let mut key = [0; 32];
    match parts.map(|(version, digits)| (version.parse(), digits)) {
        Some((Ok(FORMAT_VERSION), digits)) => match hex::decode_to_slice(digits, &mut key) {
            Ok(()) => Ok(Key(key)),
            Err(_) => Err(Error::DamagedKey { origin }),
        },
        Some((Ok(version), _)) => Err(Error::KeyVersion { origin, version }),
        _ => Err(Error::DamagedKey { origin }),
    }
}

pub(crate) fn read(path: &Path) -> Result<KeyRing, Error> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut bytes))
        .map_err(|source| Error::KeyFile { path: path.into(), source })?;
    parse(&String::from_utf8_lossy(&bytes), &format!("in {}", path.display()))
}

pub(crate) fn read_or_create(path: &Path) -> Result<KeyRing, Error> {
    match read(path) {
        Err(Error::KeyFile { source, .. }) if source.kind() == ErrorKind::NotFound => {
            create(path).map_err(|source| Error::KeyFile { path: path.into(), source })?;
            read(path)
        }
        outcome => outcome,
    }
}

/// The file appears whole or not at all, and never replaces another: of two racing VMs one wins,
/// and both then read the winner's key. It is durable, because the user may copy it elsewhere at
/// once, and a key made again after a power cut would shut this machine out.
fn create(path: &Path) -> io::Result<()> {
    let folder = path.parent().ok_or(ErrorKind::InvalidInput)?;
    let new_folders = folder.ancestors().take_while(|ancestor| !ancestor.exists()).count();
    let mut builder = DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(folder)?;

    // Temporary files are made with mode 0600.
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    writeln!(file, "{}", generate_key())?;
    file.as_file().sync_all()?;
    if let Err(failure) = file.persist_noclobber(path)
        && failure.error.kind() != ErrorKind::AlreadyExists
    {
        return Err(failure.error);
    }
    folder.ancestors().take(new_folders + 1).try_for_each(sync_folder)
}

/// Makes the names in a folder durable, unless the system does not allow it there.
fn sync_folder(folder: &Path) -> io::Result<()> {
    use ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
    let folder = Path::new(".").join(folder);
    match File::open(folder).and_then(|folder| folder.sync_all()) {
        Err(error) if matches!(error.kind(), InvalidInput | PermissionDenied | Unsupported) => {
            Ok(())
        }
        outcome => outcome,
    }
}
