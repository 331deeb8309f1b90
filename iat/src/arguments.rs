//! The command line: its grammar, and the checks on each value.

use std::ffi::OsString;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use clap::builder::{NonEmptyStringValueParser, RangedU64ValueParser};
use clap::{ArgAction, Parser, ValueEnum};
use runtime::{Runtime, Source};

use crate::logging::Levels;
use crate::object_path::ObjectPath;
use crate::simulation::SimulationArguments;
use crate::tooling::ToolArguments;

/// What separates the entries of `-o` and `-l`, as it does those of `PATH`.
const SEPARATOR: char = if cfg!(windows) { ';' } else { ':' };
/// More workers than this are a typing mistake, and each may take a thread.
const MAX_WORKERS: u64 = 1024;
/// The least `--max-heap` that leaves a program room to start.
const MIN_HEAP: usize = 1 << 20;

const ENVIRONMENT: &str = "\
Environment:
  AT_OBJECTPATH  The object path, when -o is absent
  AT_HOME        A folder whose sub-folders join the object path
  JAVA_HOME      The JDK for jlobby, instead of the java on the PATH
  CLASSPATH      More folders and jars for jlobby
  NO_COLOR       Turns colour off

In the shell, :help lists the commands.";

/// Runs an AmbientTalk program, then reads and evaluates standard input.
#[derive(Parser)]
#[command(name = "iat", version, disable_version_flag = true, args_override_self = true)]
#[command(override_usage = "iat [OPTIONS] [FILE] [ARGUMENTS]...", after_help = ENVIRONMENT)]
pub struct Arguments {
    /// The program, and the values of its system.argv
    #[arg(value_name = "FILE ARGUMENTS", trailing_var_arg = true)]
    pub program: Vec<OsString>,

    /// Evaluate CODE, and ignore FILE
    #[arg(short, long, value_name = "CODE", allow_hyphen_values = true)]
    pub eval: Option<String>,
    /// Print the program's value and quit, instead of starting the shell
    #[arg(short, long)]
    pub print: bool,
    /// Run the program, and print only what it prints. Standard input is the program's
    #[arg(short, long, conflicts_with = "print")]
    pub script: bool,
    /// Show no welcome message and no prompts
    #[arg(short, long)]
    pub quiet: bool,
    /// Evaluate FILE in the root scope of every actor, after the built-in prelude
    #[arg(short, long, value_name = "FILE")]
    pub init: Option<PathBuf>,
    /// Bind names in the lobby to folders
    #[arg(short, long = "objectpath", value_name = "NAME=FOLDER:...", value_parser = ObjectPath::parse)]
    pub object_path: Option<ObjectPath>,
    /// Search these folders and jars for Java classes, before those of CLASSPATH
    #[arg(long = "classpath", value_name = "PATH:...")]
    pub class_path: Option<OsString>,
    /// Run the Java class that is named in place of FILE, which may start VMs with `new IAT`
    #[arg(long, conflicts_with_all = ["test", "print", "metrics", "stats", "profile", "trace"])]
    pub java_main: bool,
    /// Write the classes of edu.vub.at to a jar that Java code can be compiled against
    #[arg(long, value_name = "FILE", conflicts_with_all = ["program", "eval", "test", "java_main"])]
    pub java_jar: Option<PathBuf>,
    /// Read plain lines, without editing or history
    #[arg(short = 'j', long = "nojline")]
    pub no_editor: bool,
    /// Run the unit tests in these files and folders
    #[arg(long, value_name = "PATH", num_args = 1.., conflicts_with_all = ["program", "eval"])]
    pub test: Vec<PathBuf>,
    /// Behave as an older version does: 2.19 for its ranges, 2.23 for its order of methods
    #[arg(long, value_name = "VERSION")]
    pub compat: Option<Compat>,
    /// Print the version
    #[arg(short, long, action = ArgAction::Version)]
    version: (),

    /// Meet only the virtual machines that use this network name
    #[arg(short, long, value_name = "NAME", value_parser = NonEmptyStringValueParser::new())]
    #[arg(help_heading = "Network")]
    pub network: Option<String>,
    /// Use the interface that has this IP address
    #[arg(short = 'a', long = "ip", value_name = "ADDRESS", help_heading = "Network")]
    pub address: Option<IpAddr>,
    /// Listen on this UDP port instead of any free one
    #[arg(long, value_name = "PORT", help_heading = "Network")]
    pub port: Option<u16>,
    /// Connect to this virtual machine, where there is no multicast (repeatable)
    #[arg(long, value_name = "HOST:PORT", value_parser = peer, help_heading = "Network")]
    pub peer: Vec<String>,
    /// Read the network's key from this file instead of AT_NETWORK_KEY or your own
    #[arg(long, value_name = "FILE", help_heading = "Network")]
    pub key_file: Option<PathBuf>,
    /// Let anyone who knows the network's name join it and run code here
    #[arg(long, conflicts_with = "key_file", help_heading = "Network")]
    pub open: bool,

    /// Present if no program is to run.
    #[command(flatten)]
    pub tool: Option<ToolArguments>,
    /// How `--dap` starts a program, with the file that is its standard input.
    #[arg(long, hide = true, require_equals = true)]
    pub debuggee: Option<PathBuf>,

    /// Present if the run is a simulation.
    #[command(flatten)]
    pub simulation: Option<SimulationArguments>,

    /// When to compile to machine code
    #[arg(long, value_name = "WHEN", default_value = "on", help_heading = "Tuning")]
    pub jit: Jit,
    /// How many turns may run at once [default: one for each core]
    #[arg(long, value_name = "N", help_heading = "Tuning")]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=MAX_WORKERS))]
    pub workers: Option<usize>,
    /// The most memory that one actor may take, such as 256M or 2G
    #[arg(long, value_name = "SIZE", value_parser = heap_size, help_heading = "Tuning")]
    pub max_heap: Option<usize>,
    /// The most objects that other VMs may hold references to [default: 10000000]
    #[arg(long, value_name = "N", help_heading = "Tuning")]
    pub max_exports: Option<usize>,

    /// Trace errors through the sends that led to them, and set every logger to DEBUG
    #[arg(short, long = "Xdebug", help_heading = "Diagnostics")]
    pub debug: bool,
    /// Set loggers, or `all`, to DEBUG, INFO, WARN, ERROR or FATAL
    #[arg(short, long, value_name = "LOGGER=LEVEL:...", value_parser = Levels::parse)]
    #[arg(help_heading = "Diagnostics")]
    pub log: Option<Levels>,
    /// Serve Prometheus metrics, /health and /ready over HTTP on this address, such as 127.0.0.1:9100
    #[arg(long, value_name = "ADDRESS", help_heading = "Diagnostics")]
    pub metrics: Option<SocketAddr>,
    /// Let `iat --attach PATH` inspect and change this process, through a socket that only its user can use
    #[arg(long, value_name = "PATH", help_heading = "Diagnostics", conflicts_with_all = ["java_main", "java_jar"])]
    pub control: Option<PathBuf>,
    /// Be the shell of the process that was started with `--control PATH`. With -e, give it that one entry
    #[arg(long, value_name = "PATH", help_heading = "Diagnostics")]
    #[arg(conflicts_with_all = ["program", "test", "java_main", "java_jar", "control", "script"])]
    pub attach: Option<PathBuf>,
    /// Print the compiler's and the collector's counters at exit
    #[arg(long, help_heading = "Diagnostics")]
    pub stats: bool,
    /// Sample all actors; at exit, write a flame graph (SVG) and print the busiest functions
    #[arg(long, value_name = "FILE", help_heading = "Diagnostics")]
    pub profile: Option<PathBuf>,
    /// Collect garbage as often as possible
    #[arg(long, help_heading = "Diagnostics")]
    pub gc_stress: bool,
    /// Print the typed IR of the functions called NAME when they are compiled
    #[arg(long, value_name = "NAME", help_heading = "Diagnostics")]
    pub dump_ir: Option<String>,
    /// Write the map file that lets perf name compiled code
    #[arg(long, help_heading = "Diagnostics")]
    pub perf_map: bool,
    /// Write turns and messages to a file that Perfetto opens
    #[arg(long, value_name = "FILE", help_heading = "Diagnostics")]
    pub trace: Option<PathBuf>,
}

/// The values of `--jit`.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Jit {
    On,
    Off,
    Eager,
}

/// The values of `--compat`.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Compat {
    #[value(name = "2.19")]
    OldRanges,
    #[value(name = "2.23")]
    HashedMethods,
}

impl Arguments {
    /// The first word that is not an option.
    pub fn file(&self) -> Option<PathBuf> {
        self.program.first().map(PathBuf::from)
    }

    /// The code of `-e`, or else of the file.
    pub fn main(&self) -> Result<Option<Source>, String> {
        match &self.eval {
            Some(code) => Ok(Some(Source::new("<command line>", code))),
            None => self.file().as_deref().map(Runtime::read_source).transpose(),
        }
    }

    /// How many words at the end of the command line are the file and its arguments.
    pub fn program_words(&self) -> usize {
        self.program.len()
    }

    /// The words after the file.
    pub fn argv(&self) -> Vec<String> {
        self.program.iter().skip(1).map(|word| word.to_string_lossy().into_owned()).collect()
    }
}

/// Splits a list of `KEY=VALUE` entries. `form` names the two halves in an error.
pub fn pairs<'a>(list: &'a str, form: &str) -> Result<Vec<(&'a str, &'a str)>, String> {
    let pair = |entry: &'a str| {
        let halves =
            entry.split_once('=').filter(|(key, value)| !key.is_empty() && !value.is_empty());
        halves.ok_or_else(|| format!("`{entry}` does not have the form {form}"))
    };
    list.split(SEPARATOR).filter(|entry| !entry.is_empty()).map(pair).collect()
}

fn heap_size(text: &str) -> Result<usize, &'static str> {
    const FORM: &str = "write a whole number with K, M, G or T, such as 256M";
    let (digits, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    let power = match unit.to_ascii_uppercase().as_str() {
        _ if digits.is_empty() => return Err(FORM),
        "" | "B" => 0,
        "K" | "KB" | "KIB" => 1,
        "M" | "MB" | "MIB" => 2,
        "G" | "GB" | "GIB" => 3,
        "T" | "TB" | "TIB" => 4,
        _ => return Err(FORM),
    };
    let bytes = digits
        .parse()
        .ok()
        .and_then(|count: isize| count.checked_mul(1024isize.checked_pow(power)?));
    let bytes = bytes.ok_or("that is more than this machine can address")?.unsigned_abs();
    if bytes < MIN_HEAP { Err("the least is 1M") } else { Ok(bytes) }
}

fn peer(text: &str) -> Result<String, net::Error> {
    net::check_peer(text).map(|()| text.into())
}
