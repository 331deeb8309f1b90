//! Between texts and bytes. Encodings have the names of the WHATWG's Encoding Standard.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// How many bytes a guess at an encoding goes by.
const SAMPLE: usize = 64 * 1024;

/// The text in `bytes`, without a byte order mark. An error says where they are not in the encoding.
///
/// Without a `name`, that is UTF-8 or UTF-16, as a mark or the zeros in it say.
pub fn decode(bytes: &[u8], name: Option<&str>) -> Result<String, String> {
    let named = name.map(named).transpose()?;
    let is_utf16 = |encoding| encoding == UTF_16LE || encoding == UTF_16BE;
    let marked = Encoding::for_bom(bytes).filter(|(marked, _)| {
        named.is_none_or(|named| named == *marked || is_utf16(named) && is_utf16(*marked))
    });
    let (encoding, mark) = marked.unwrap_or_else(|| (named.unwrap_or_else(|| unmarked(bytes)), 0));
    let bytes = &bytes[mark..];

    let mut decoder = encoding.new_decoder_without_bom_handling();
    let room = decoder.max_utf8_buffer_length_without_replacement(bytes.len());
    let mut text = String::with_capacity(room.ok_or("it is too long")?);
    let (result, read) = decoder.decode_to_string_without_replacement(bytes, &mut text, true);
    if result == DecoderResult::InputEmpty {
        return Ok(text);
    }
    let line = text.matches('\n').count() + 1;
    let problem = format!("line {line} is not valid {}", encoding.name());
    if named.is_some() || mark > 0 {
        return Err(problem);
    }
    let likely = guess(&bytes[read.saturating_sub(SAMPLE / 2)..]).name();
    Err(format!("{problem}. The encoding is likely to be \"{likely}\""))
}

/// `text` in the encoding called `name`, with no byte order mark.
pub fn encode(text: &str, name: &str) -> Result<Vec<u8>, String> {
    let encoding = named(name)?;
    if encoding == UTF_16LE {
        return Ok(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
    } else if encoding == UTF_16BE {
        return Ok(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
    }
    let (bytes, _, has_gaps) = encoding.encode(text);
    let is_missing = |character: &char| encoding.encode(character.encode_utf8(&mut [0; 4])).2;
    match if has_gaps { text.chars().find(is_missing) } else { None } {
        Some(character) => Err(format!("{} has no {character:?}", encoding.name())),
        None => Ok(bytes.into_owned()),
    }
}

fn named(name: &str) -> Result<&'static Encoding, String> {
    Encoding::for_label_no_replacement(name.as_bytes())
        .ok_or_else(|| format!("no encoding is called {name:?}"))
}

/// UTF-16 has a zero in every ASCII character, always on the same side.
fn unmarked(bytes: &[u8]) -> &'static Encoding {
    let (units, odd_byte) = bytes[..bytes.len().min(SAMPLE)].as_chunks::<2>();
    let zeros = |side: usize| units.iter().filter(|unit| unit[side] == 0).count();
    let is_high_side = |side| 2 * zeros(side) > units.len() && 16 * zeros(1 - side) < units.len();
    if units.len() < 2 || !odd_byte.is_empty() {
        UTF_8
    } else if is_high_side(1) {
        UTF_16LE
    } else if is_high_side(0) {
        UTF_16BE
    } else {
        UTF_8
    }
}

fn guess(bytes: &[u8]) -> &'static Encoding {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&bytes[..bytes.len().min(SAMPLE)], bytes.len() <= SAMPLE);
    detector.guess(None, Utf8Detection::Deny)
}
