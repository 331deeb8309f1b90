//! From the bytes of a source file to its text.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Bytes that are not all UTF-8 count as that if they have a character of it, beyond ASCII, for so
/// many stray ones. Windows-1252 has such a sequence only by rare chance.
const STRAYS_PER_CHARACTER: usize = 4;

/// The text of a file.
pub struct Decoded {
    /// Every line ends in LF.
    pub text: String,
    /// Where the text first has a byte that is not in the UTF-8 of the rest, read as Windows-1252.
    pub first_stray: Option<usize>,
}

/// The text that [`decode_file`] answers.
pub fn decode(bytes: &[u8]) -> String {
    decode_file(bytes).text
}

/// Decodes UTF-8 or UTF-16, with or without a byte order mark, and anything else as Windows-1252.
pub fn decode_file(bytes: &[u8]) -> Decoded {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| (guess_encoding(bytes), 0));
    let bytes = &bytes[mark..];
    if encoding != UTF_8 {
        let text = with_plain_line_ends(&encoding.decode_without_bom_handling(bytes).0);
        return Decoded { text, first_stray: None };
    }
    let mut decoded = Decoded { text: String::with_capacity(bytes.len()), first_stray: None };
    for chunk in bytes.utf8_chunks() {
        decoded.text += &with_plain_line_ends(chunk.valid());
        if !chunk.invalid().is_empty() {
            decoded.first_stray.get_or_insert(decoded.text.len());
            decoded.text += &WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0;
        }
    }
    decoded
}

fn with_plain_line_ends(text: &str) -> String {
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text.into() }
}

fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let (mut characters, mut strays) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        characters += chunk.valid().chars().filter(|character| !character.is_ascii()).count();
        strays += chunk.invalid().len();
    }
    strays <= STRAYS_PER_CHARACTER * characters
}

/// A program starts with an ASCII character, so a zero in the first two bytes betrays UTF-16.
fn guess_encoding(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [1..=0x7f, 0, ..] => UTF_16LE,
        [0, 1..=0x7f, ..] => UTF_16BE,
        _ if str::from_utf8(bytes).is_ok() || is_mostly_utf8(bytes) => UTF_8,
        _ => WINDOWS_1252,
    }
}
