//! Any bytes are refused, or give a message that is written and read back unchanged.
#![no_main]

use runtime::remote::wire::Message;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(message) = Message::from_bytes(bytes) {
        let written = message.to_bytes();
        assert_eq!(Message::from_bytes(&written).map(|again| again.to_bytes()), Ok(written));
    }
});
