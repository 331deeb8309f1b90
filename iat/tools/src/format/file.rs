//! Formatting a file in its own encoding.
//!
//! All that is not ASCII stands in texts and comments, which stay as they are and in their order. So
//! each run of it is given back the very bytes that it had, whatever they mean.

use std::fs;
use std::io::{self, Write};
use std::path::Path;

use frontend::Diagnostic;

use super::format_text;

const UTF8_MARK: &[u8] = b"\xef\xbb\xbf";

/// How the ASCII characters of a file are stored.
#[derive(Clone, Copy, PartialEq)]
enum Units {
    Bytes,
    LittleEndian,
    BigEndian,
}

impl Units {
    /// With the length of the byte order mark. It tells UTF-16 as [`frontend::decode`] does.
    fn of(bytes: &[u8]) -> (Units, usize) {
        match bytes {
            [0xff, 0xfe, ..] => (Units::LittleEndian, 2),
            [0xfe, 0xff, ..] => (Units::BigEndian, 2),
            [1..=0x7f, 0, ..] => (Units::LittleEndian, 0),
            [0, 1..=0x7f, ..] => (Units::BigEndian, 0),
            _ if bytes.starts_with(UTF8_MARK) => (Units::Bytes, UTF8_MARK.len()),
            _ => (Units::Bytes, 0),
        }
    }

    fn size(self) -> usize {
        if self == Units::Bytes { 1 } else { 2 }
    }

    fn ascii(self, unit: &[u8]) -> Option<u8> {
        match (self, unit) {
            (Units::Bytes, &[byte])
            | (Units::LittleEndian, &[byte, 0])
            | (Units::BigEndian, &[0, byte]) => byte.is_ascii().then_some(byte),
            _ => None,
        }
    }

    fn push(self, ascii: u8, bytes: &mut Vec<u8>) {
        match self {
            Units::Bytes => bytes.push(ascii),
            Units::LittleEndian => bytes.extend([ascii, 0]),
            Units::BigEndian => bytes.extend([0, ascii]),
        }
    }
}

/// The contents of a file in the style. `name` is for errors.
pub fn format_bytes(name: &str, bytes: &[u8]) -> Result<Vec<u8>, Vec<Diagnostic>> {
    let (units, mark) = Units::of(bytes);
    let body = Vec::from_iter(bytes[mark..].chunks(units.size()));
    let is_ascii = |unit: &[u8]| units.ascii(unit).is_some();
    let runs = body.chunk_by(|a, b| is_ascii(a) == is_ascii(b));
    let mut foreign_runs = runs.filter(|run| !is_ascii(run[0]));

    let ascii = String::from_iter(body.iter().filter_map(|unit| units.ascii(unit)).map(char::from));
    let text = frontend::decode(bytes).replace('\n', super::commonest_line_end(&ascii));
    let formatted = format_text(name, &text)?;

    let mut result = bytes[..mark].to_vec();
    for run in formatted.as_bytes().chunk_by(|a, b| a.is_ascii() == b.is_ascii()) {
        if run[0].is_ascii() {
            run.iter().for_each(|ascii| units.push(*ascii, &mut result));
        } else {
            result.extend(foreign_runs.next().unwrap_or_default().concat());
        }
    }
    Ok(result)
}

/// Gives a file other contents, all at once. It keeps its permissions, and a link to it stays one.
pub fn replace_file(path: &Path, contents: &[u8]) -> io::Result<()> {
    let path = fs::canonicalize(path)?;
    let metadata = fs::metadata(&path)?;
    if metadata.permissions().readonly() {
        return Err(io::Error::new(io::ErrorKind::PermissionDenied, "it is read-only"));
    }
    let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(&path))?;
    file.write_all(contents)?;
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        // Only a privileged user can give a file away, and others become its owner as in any editor.
        _ = fchown(file.as_file(), Some(metadata.uid()), Some(metadata.gid()));
    }
    file.as_file().set_permissions(metadata.permissions())?;
    file.as_file().sync_all()?;
    file.persist(&path).map(drop).map_err(|failure| failure.error)
}
