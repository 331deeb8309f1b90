//! JSON messages behind a `Content-Length` header, as the protocols for language servers and debug
//! adapters both have them. A malformed message does not end the stream.

use std::io::{self, BufRead, Read, Write};

use serde_json::Value;

const LENGTH: &str = "content-length:";
/// The longest header line and the longest message, in bytes.
const MAX_LINE: u64 = 64 << 10;
const MAX_MESSAGE: u64 = 256 << 20;

/// The next message or what is wrong with it, and nothing at the end of the stream.
pub fn read(input: &mut impl BufRead) -> Option<Result<Value, String>> {
    let (mut length, mut has_headers) = (None, false);
    loop {
        let mut line = Vec::new();
        input.take(MAX_LINE).read_until(b'\n', &mut line).ok().filter(|count| *count > 0)?;
        let line = String::from_utf8_lossy(&line).trim().to_ascii_lowercase();
        if line.is_empty() && has_headers {
            break;
        }
        has_headers |= !line.is_empty();
        // What is left of a message whose length was wrong may stand before the header.
        if let Some((_, digits)) = line.rsplit_once(LENGTH) {
            length = digits.trim().parse::<u64>().ok().filter(|length| *length <= MAX_MESSAGE);
        }
    }
    let Some(length) = length else {
        return Some(Err(format!("a message needs a Content-Length of at most {MAX_MESSAGE}")));
    };
    let mut body = Vec::new();
    input.take(length).read_to_end(&mut body).ok().filter(|count| *count as u64 == length)?;
    Some(serde_json::from_slice(&body).map_err(|error| format!("the message is not JSON: {error}")))
}

/// Sends `message`.
pub fn write(output: &mut impl Write, message: &Value) -> io::Result<()> {
    let body = message.to_string();
    output.write_all(format!("Content-Length: {}\r\n\r\n{body}", body.len()).as_bytes())?;
    output.flush()
}
