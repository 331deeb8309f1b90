//! Percent-encoding, as in the parts of a URL and in forms.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use runtime::exception::Outcome;
use runtime::value::Value;
use runtime::vm::Vm;

/// All but the characters that RFC 3986 calls unreserved.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

pub fn encode_component(vm: &mut Vm, a: &[Value]) -> Outcome {
    let encoded = utf8_percent_encode(vm.text(&a[0])?, ESCAPED).to_string();
    Ok(vm.heap.text(&encoded))
}

pub fn decode_component(vm: &mut Vm, a: &[Value]) -> Outcome {
    let decoded = percent_decode_str(vm.text(&a[0])?).decode_utf8_lossy();
    Ok(vm.heap.text(&decoded))
}

/// Answers a table of `[name, value]`.
pub fn decode_form(vm: &mut Vm, a: &[Value]) -> Outcome {
    let mut pairs = Vec::new();
    for (name, value) in form_urlencoded::parse(vm.text(&a[0])?.as_bytes()) {
        let pair = [vm.heap.text(&name), vm.heap.text(&value)];
        pairs.push(vm.heap.table(&pair));
    }
    Ok(vm.heap.table(&pairs))
}
