//! The key file.

use std::fs;
use std::sync::Barrier;

use crate::key::{KeyRing, read_or_create};
use crate::{Error, KeySource, Security, generate_key};

fn load(source: KeySource) -> Result<[u8; 32], Error> {
    KeyRing::load(&Security::Key(source)).map(|keys| keys.own().0)
}

#[test]
fn racing_vms_agree_on_one_private_key_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("ambienttalk/network.key");
    let start = Barrier::new(8);
    let race = || {
        start.wait();
        read_or_create(&path).unwrap().own().0
    };
    let keys = std::thread::scope(|s| [(); 8].map(|()| s.spawn(race)).map(|t| t.join().unwrap()));
    assert_eq!(keys, [load(KeySource::File(path.clone())).unwrap(); 8]);
    assert_eq!(keys[0], load(KeySource::Text(fs::read_to_string(&path).unwrap())).unwrap());
    assert_eq!(fs::read_dir(path.parent().unwrap()).unwrap().count(), 1);
    #[cfg(unix)]
    assert_eq!(std::os::unix::fs::MetadataExt::mode(&path.metadata().unwrap()) & 0o777, 0o600);
}

#[test]
fn a_damaged_key_file_is_reported_and_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("network.key");
    let key = generate_key();
    for contents in [b"", b"\xff\xfe" as &[u8], b"a passphrase", &key.as_bytes()[..key.len() - 2]] {
        fs::write(&path, contents).unwrap();
        let error = read_or_create(&path).err().unwrap();
        assert!(matches!(error, Error::DamagedKey { .. }));
        assert!(error.to_string().contains(path.to_str().unwrap()));
        assert_eq!(fs::read(&path).unwrap(), contents);
    }
}

#[test]
fn a_key_of_a_later_format_is_named_as_such() {
    let error = load(KeySource::Text("ambienttalk-key-2:anything".into())).unwrap_err();
    assert!(matches!(error, Error::KeyVersion { version: 2, .. }));
}

#[test]
fn a_third_key_is_refused() {
    let error = load(KeySource::Text([(); 3].map(|()| generate_key()).join("\n"))).unwrap_err();
    assert!(matches!(error, Error::TooManyKeys { count: 3, .. }));
}

#[test]
fn a_named_key_file_is_never_created() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("mistyped.key");
    assert!(matches!(load(KeySource::File(path.clone())), Err(Error::KeyFile { .. })));
    assert!(!path.exists());
}
