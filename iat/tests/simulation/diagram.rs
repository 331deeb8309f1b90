//! The page that `--diagram` writes, as Chromium reads it.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::Command;

use crate::run_in;

const MARKUP: &str = r#"</text></svg></li><img src=x onerror="document.title='run'"><b>&amp;"#;

/// The document that Chromium makes of `page`, if there is a Chromium. With `CI=true` there must be.
fn document_of(page: &Path) -> Option<String> {
    let profile = tempfile::tempdir().unwrap();
    let mut chromium = Command::new("chromium");
    chromium.args([
        "--headless",
        "--disable-gpu",
        "--disable-background-networking",
        "--no-first-run",
    ]);
    chromium.arg(format!("--user-data-dir={}", profile.path().display()));
    let is_root = profile.path().metadata().unwrap().uid() == 0;
    chromium.args(is_root.then_some("--no-sandbox")).arg("--dump-dom").arg(page);
    match chromium.output() {
        Ok(output) => Some(String::from_utf8(output.stdout).unwrap()),
        Err(error) => {
            assert!(std::env::var_os("CI").is_none(), "CI must have Chromium: {error}");
            None
        }
    }
}

#[test]
fn it_shows_vms_messages_cuts_and_the_failure_and_text_stays_text() {
    let folder = tempfile::tempdir().unwrap();
    let quoted = MARKUP.replace('"', "\\\"");
    let client = format!(
        "deftype Echo;\nwhen: Echo discovered: {{ |echo|\n  echo<-shout(\"{quoted}\");\n  \
         when: echo disconnected: {{ /.at.lang.exceptions.error(\"{quoted}\") }}\n}};\nnetwork.online()"
    );
    let server =
        "deftype Echo; export: (object: { def shout(text) { system.println(text) } }) as: Echo;
        /.at.support.timer.when: 1000 elapsed: { nil }; network.online()";
    fs::write(folder.path().join("<b>.at"), client).unwrap();
    fs::write(folder.path().join("server.at"), server).unwrap();
    let search = [
        "--runs",
        "1000",
        "--faults=partitions",
        "--diagram",
        "run.html",
        "--vm",
        "server.at",
        "<b>.at",
    ];
    assert_eq!(run_in(folder.path(), &search).status, Some(1));

    let Some(document) = document_of(&folder.path().join("run.html")) else { return };
    for element in ["<img", "<b>", "<script"] {
        assert!(!document.contains(element), "{element} in {document}");
    }
    let shown = MARKUP.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    let parts = [
        ">&lt;b&gt;</text>",
        ">server</text>",
        "is cut</text>",
        "class=\"message\"",
        "id=\"failure\"",
        &shown,
    ];
    for part in parts {
        assert!(document.contains(part), "no {part} in {document}");
    }
    assert!(document.contains("<li id=\"source0-4\" class=\"failed\">"), "{document}");
    for link in document.split("href=\"#").skip(1) {
        let target = link.split('"').next().unwrap();
        assert!(document.contains(&format!("id=\"{target}\"")), "nothing is called {target}");
    }
}
