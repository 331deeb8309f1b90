//! The implementations that are compared, and how each one is started.

use std::env;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use crate::Options;
use crate::process::Job;
use crate::program::{Program, Suite};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Contender {
    Iat,
    Node,
    LuaJit,
    Erlang,
    /// `iat --jit off`.
    Interpreter,
    /// AmbientTalk 2.23, in Java.
    Original,
}

impl Contender {
    /// In the order of the table's columns.
    pub const ALL: [Contender; 6] =
        [Self::Iat, Self::Node, Self::LuaJit, Self::Erlang, Self::Interpreter, Self::Original];

    pub fn name(self) -> &'static str {
        match self {
            Self::Iat => "iat",
            Self::Node => "Node.js",
            Self::LuaJit => "LuaJIT",
            Self::Erlang => "Erlang",
            Self::Interpreter => "interpreter",
            Self::Original => "original",
        }
    }

    pub fn runs(self, suite: Suite) -> bool {
        match self {
            Self::Node | Self::LuaJit => suite == Suite::Sequential,
            Self::Erlang => suite != Suite::Sequential,
            _ => true,
        }
    }

    /// Whether it is there for scale only: it runs once, and may run out of time.
    pub fn is_slow(self) -> bool {
        matches!(self, Self::Interpreter | Self::Original)
    }
}

/// The contenders that are present and wanted.
pub struct Field {
    pub contenders: Vec<Contender>,
    /// The version of each peer, or a word that it is missing.
    pub notes: Vec<String>,
    iat: PathBuf,
    original: PathBuf,
    /// Compiled Erlang modules.
    modules: TempDir,
}

impl Field {
    pub fn assemble(options: &Options) -> Result<Field> {
        let mut field = Field {
            contenders: vec![Contender::Iat],
            notes: Vec::new(),
            iat: options.iat.clone().map_or_else(build_iat, Ok)?,
            original: options.original.clone().unwrap_or_default(),
            modules: TempDir::new()?,
        };
        let release = r#"io:format("OTP ~s", [erlang:system_info(otp_release)]), halt()."#;
        field.look_for(Contender::Node, "node", &["--version"]);
        field.look_for(Contender::LuaJit, "luajit", &["-e", "print(jit.version:match('%d.*'))"]);
        field.look_for(Contender::Erlang, "erl", &["-noshell", "-eval", release]);
        field.contenders.extend((!options.skip_interpreter).then_some(Contender::Interpreter));
        field.contenders.extend(options.original.is_some().then_some(Contender::Original));
        Ok(field)
    }

    fn look_for(&mut self, peer: Contender, binary: &str, version_arguments: &[&str]) {
        let name = peer.name();
        match Command::new(binary).args(version_arguments).output() {
            Ok(output) if output.status.success() => {
                self.contenders.push(peer);
                self.notes
                    .push(format!("{name} {}", String::from_utf8_lossy(&output.stdout).trim()));
            }
            _ => {
                eprintln!("skipping {name}: cannot run `{binary}`");
                self.notes.push(format!("{name} skipped (not installed)"));
            }
        }
    }

    /// Runs a program at a size, with `flags` for the contender itself.
    pub fn job(&self, who: Contender, flags: &[&str], program: &Program, size: u64) -> Result<Job> {
        let mut command = self.command(who);
        command.args(flags);
        match who {
            Contender::Node => command.arg(program.file("js")),
            Contender::LuaJit => command.arg(program.file("lua")),
            Contender::Erlang => {
                self.compile_erlang(&program.file("erl"))?;
                command.args(["-s", &program.name, "main", "-extra"])
            }
            _ => command.arg(program.file("at")),
        };
        // Leaving the default to the program shows a twin whose own default differs.
        if size != program.default_size {
            command.arg(size.to_string());
        }
        let farewell = (who == Contender::Original).then_some("system.exit()");
        Ok(Job { command, result_prefix: "size ", farewell })
    }

    /// The command up to the contender's fixed options.
    pub fn command(&self, who: Contender) -> Command {
        let mut command = match who {
            Contender::Iat | Contender::Interpreter => Command::new(&self.iat),
            Contender::Original => Command::new(&self.original),
            Contender::Node => Command::new("node"),
            Contender::LuaJit => Command::new("luajit"),
            Contender::Erlang => Command::new("erl"),
        };
        match who {
            Contender::Iat | Contender::Original => command.arg("-q"),
            Contender::Interpreter => command.args(["-q", "--jit", "off"]),
            Contender::Erlang => {
                command.env("ERL_CRASH_DUMP_SECONDS", "0");
                command.args(["-noshell", "-pa"]).arg(self.modules.path())
            }
            Contender::Node | Contender::LuaJit => &mut command,
        };
        command
    }

    pub fn compile_erlang(&self, file: &Path) -> Result<()> {
        let mut erlc = Command::new("erlc");
        erlc.arg("-o").arg(self.modules.path()).arg(file);
        let status = erlc.status().context("cannot start erlc")?;
        ensure!(status.success(), "{} does not compile", file.display());
        Ok(())
    }
}

/// Builds `iat` in release mode, and asks Cargo where it went.
fn build_iat() -> Result<PathBuf> {
    let output = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()))
        .args(["build", "--release", "-p", "iat", "--message-format=json-render-diagnostics"])
        .args(["--manifest-path", concat!(env!("CARGO_MANIFEST_DIR"), "/../Cargo.toml")])
        .stderr(Stdio::inherit())
        .output()
        .context("cannot start cargo")?;
    ensure!(output.status.success(), "iat does not build");
    serde_json::Deserializer::from_slice(&output.stdout)
        .into_iter::<serde_json::Value>()
        .map_while(Result::ok)
        .filter(|message| message["target"]["name"] == "iat")
        .find_map(|message| message["executable"].as_str().map(PathBuf::from))
        .context("cargo built no iat binary")
}
