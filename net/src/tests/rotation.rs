//! Changing the key of VMs that run.

use std::fs;
use std::path::{Path, PathBuf};

use super::vm::Change::{Connected, Disconnected};
use super::vm::{Vm, eventually, network};
use crate::{Config, KeySource, Security, generate_key};

fn write_keys(path: &Path, keys: &[&str]) {
    let draft = path.with_extension("new");
    fs::write(&draft, keys.join("\r\n")).unwrap();
    fs::rename(draft, path).unwrap();
}

fn with_file(config: &Config, path: PathBuf) -> Config {
    Config { security: Security::Key(KeySource::File(path)), ..config.clone() }
}

fn with_key(config: &Config, key: &str) -> Config {
    Config { security: Security::Key(KeySource::Text(key.into())), ..config.clone() }
}

#[test]
fn running_vms_change_their_key_unnoticed_and_shut_out_the_old() {
    let (folder, config) = (tempfile::tempdir().unwrap(), network());
    let (old, new, path) = (generate_key(), generate_key(), folder.path().join("key"));
    write_keys(&path, &[&old]);
    let (a, b) = Vm::pair(&with_file(&config, path.clone()));
    let expelled = Vm::start(&with_key(&config, &old));
    a.watch(expelled.id(), true);
    a.send(expelled.id(), vec![]).unwrap();
    expelled.messages(1);

    let mut sent = 0u32;
    let steps: [&[&str]; 3] = [&[&old, &new], &[&new, &old], &[&new]];
    for (changes, keys) in (1..).zip(steps) {
        write_keys(&path, keys);
        eventually(|| {
            a.send(b.id(), sent.to_le_bytes().into()).unwrap();
            sent += 1;
            a.statistics().key_changes == changes && b.statistics().key_changes == changes
        });
    }
    assert!(b.messages(sent as usize).into_iter().eq((0..sent).map(|n| n.to_le_bytes().to_vec())));
    a.expect_changes(expelled.id(), &[Connected, Disconnected]);

    let newcomer = Vm::start(&with_key(&config, &new));
    newcomer.send(b.id(), vec![1]).unwrap();
    assert_eq!(b.messages(1), [[1]]);
    a.expect_changes(b.id(), &[Connected]);
    b.expect_changes(a.id(), &[Connected]);
}

#[test]
fn a_file_that_would_cut_a_vm_off_is_reported_and_not_followed() {
    let folder = tempfile::tempdir().unwrap();
    let (config, key, path) = (network(), generate_key(), folder.path().join("key"));
    write_keys(&path, &[&key]);
    let (a, b) = Vm::pair(&with_file(&config, path.clone()));
    write_keys(&path, &[&generate_key()]);
    assert!(a.warnings(1)[0].contains("none of the keys in use"));
    write_keys(&path, &[&key, "a slip of the pen"]);
    assert!(a.warnings(2)[1].contains("damaged"));
    a.send(b.id(), vec![1]).unwrap();
    assert_eq!((b.messages(1), a.statistics().key_changes), (vec![vec![1]], 0));
}
