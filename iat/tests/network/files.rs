//! What replacing a file keeps, and what is made durable.

use std::fs;
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt, chown, symlink};
use std::os::unix::net::UnixListener;
use std::path::Path;

use crate::vm::Network;

/// Puts `new` in the file, and answers `replaced` or the reason why not.
fn replace(network: &Network, path: &Path) -> String {
    let program = format!(
        "import /.at.lang.futures;
        when: /.at.io.files.replace({path:?}, \"new\") becomes: {{ |done| system.println(\"= replaced\") }}
          catch: {{ |e| system.println(\"= \", e.message) }}"
    );
    network.run(&["-e", &program]).result()
}

#[test]
fn replacing_a_file_keeps_its_permissions_and_the_link_to_it() {
    let network = Network::new();
    let [file, link] = ["file", "link"].map(|name| network.folder.path().join(name));
    fs::write(&file, "old").unwrap();
    fs::set_permissions(&file, fs::Permissions::from_mode(0o640)).unwrap();
    symlink(&file, &link).unwrap();
    assert_eq!(replace(&network, &link), "replaced");
    assert!(link.is_symlink());
    assert_eq!(fs::read_to_string(&file).unwrap(), "new");
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o640);
}

#[test]
fn replacing_a_file_keeps_its_owner_and_group() {
    let network = Network::new();
    let file = network.folder.path().join("file");
    fs::write(&file, "old").unwrap();
    if chown(&file, Some(1234), Some(5678)).is_err() {
        return eprintln!("skipped: only root can give a file away");
    }
    fs::set_permissions(&file, fs::Permissions::from_mode(0o4750)).unwrap();
    assert_eq!(replace(&network, &file), "replaced");
    let new = file.metadata().unwrap();
    assert_eq!((new.uid(), new.gid(), new.mode() & 0o7777), (1234, 5678, 0o4750));
}

#[cfg(target_os = "linux")]
#[test]
fn replacing_a_file_keeps_its_extended_attributes() {
    use rustix::fs::{XattrFlags, getxattr, setxattr};
    let network = Network::new();
    let file = network.folder.path().join("file");
    fs::write(&file, "old").unwrap();
    if setxattr(&file, "user.colour", b"red", XattrFlags::empty()).is_err() {
        return eprintln!("skipped: this file system has no extended attributes");
    }
    assert_eq!(replace(&network, &file), "replaced");
    let mut value = [0; 3];
    getxattr(&file, "user.colour", &mut value).unwrap();
    assert_eq!(&value, b"red");
}

#[test]
fn replacing_through_dangling_links_makes_their_target() {
    let network = Network::new();
    let [first, second, file] =
        ["first", "inner/second", "inner/file"].map(|name| network.folder.path().join(name));
    fs::create_dir(file.parent().unwrap()).unwrap();
    symlink("inner/second", &first).unwrap();
    symlink("file", &second).unwrap();
    assert_eq!(replace(&network, &first), "replaced");
    assert!(first.is_symlink() && second.is_symlink());
    assert_eq!(fs::read_to_string(&file).unwrap(), "new");
}

#[test]
fn a_loop_of_links_or_a_special_file_is_not_replaced() {
    let network = Network::new();
    let [link, socket] = ["link", "socket"].map(|name| network.folder.path().join(name));
    symlink("link", &link).unwrap();
    UnixListener::bind(&socket).unwrap();
    assert!(replace(&network, &link).ends_with("link: its symbolic links form a loop"));
    assert!(replace(&network, &socket).ends_with("socket: it is not a regular file"));
    assert!(link.is_symlink() && socket.metadata().unwrap().file_type().is_socket());
}

#[cfg(target_os = "linux")]
#[test]
fn every_folder_that_gains_a_key_or_a_folder_is_synced() {
    use std::process::Command;
    if !Command::new("strace").arg("true").output().is_ok_and(|run| run.status.success()) {
        return eprintln!("skipped: strace is missing, or cannot trace here");
    }
    let cases = [
        ("network.online(); network.offline()", ["", "/ambienttalk"]),
        ("/.at.io.files.makeFolder(/.at.io.process.environment(\"HOME\") + \"/a/b\")", ["", "/a"]),
    ];
    for (program, folders) in cases {
        let network = Network::new();
        let home = network.folder.path().canonicalize().unwrap();
        let log = home.join("calls");
        let mut strace = Command::new("strace");
        strace.args(["-fy", "-e", "trace=fsync", "-o"]).arg(&log).arg(env!("CARGO_BIN_EXE_iat"));
        let mut vm = network.run_as(strace, &["-e", program]);
        vm.close_input();
        assert_eq!(vm.finish(), "");
        let calls = fs::read_to_string(log).unwrap();
        for folder in folders {
            assert!(calls.contains(&format!("<{}{folder}>", home.display())), "{folder}: {calls}");
        }
    }
}
