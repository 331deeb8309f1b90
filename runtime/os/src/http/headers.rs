//! Headers on their way from and to a program.

use hyper::HeaderMap;
use hyper::header::{CONTENT_LENGTH, CONTENT_TYPE, HeaderName, HeaderValue, TRANSFER_ENCODING};
use runtime::exception::Throw;
use runtime::tag::Builtin;
use runtime::value::Value;
use runtime::vm::Vm;

use super::tuple_in;

pub const PLAIN_TEXT: HeaderValue = HeaderValue::from_static("text/plain; charset=utf-8");
const BINARY: HeaderValue = HeaderValue::from_static("application/octet-stream");

/// From a table of `[name, value]`. Nothing that passes can end a header or move the end of a body.
pub fn headers_in(vm: &mut Vm, pairs: Value) -> Result<HeaderMap, Throw> {
    let mut headers = HeaderMap::new();
    for pair in vm.table(&pairs)? {
        let [name, value] = tuple_in(vm, *pair)?;
        let (name, value) = (vm.text(&name)?, vm.text(&value)?);
        add(&mut headers, name, value).map_err(|why| vm.raise(Builtin::IllegalArgument, why))?;
    }
    Ok(headers)
}

fn add(headers: &mut HeaderMap, name: &str, value: &str) -> Result<(), String> {
    let key = HeaderName::try_from(name).map_err(|_| format!("{name:?} cannot name a header"))?;
    if key == CONTENT_LENGTH || key == TRANSFER_ENCODING {
        return Err(format!("the header {name} follows from the body, and cannot be set"));
    }
    let value = HeaderValue::from_str(value).map_err(|_| {
        format!("the header {name} cannot hold a line break or a control character")
    })?;
    headers.try_append(key, value).map(drop).map_err(|_| "there are too many headers".into())
}

/// Says what `body` is, unless the program has.
pub fn add_content_type(headers: &mut HeaderMap, body: Value) {
    if body != Value::NIL && !headers.contains_key(CONTENT_TYPE) {
        _ = headers.try_insert(CONTENT_TYPE, if body.is_text() { PLAIN_TEXT } else { BINARY });
    }
}

/// A line `name:value` for each header. One text costs a request far less than a table would, and
/// most handlers never look at it.
pub fn lines_of(headers: &HeaderMap) -> String {
    let size = headers.iter().map(|(name, value)| name.as_str().len() + value.len() + 2).sum();
    let mut lines = String::with_capacity(size);
    for (name, value) in headers {
        lines.push_str(name.as_str());
        lines.push(':');
        lines.push_str(&String::from_utf8_lossy(value.as_bytes()));
        lines.push('\n');
    }
    lines
}
