//! The options that work on source files or for an editor, and run no program.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, CommandFactory};
use frontend::Diagnostic;
use runtime::catalogue::{self, Signature};
use runtime::{Report, Runtime};
use tools::{Builtin, Checker, Environment};

use crate::arguments::{Arguments, Compat};
use crate::{print_error, setup, sources};

/// At most one of these is given.
#[derive(Args)]
#[command(next_help_heading = "Tools")]
#[group(id = "tool", multiple = false)]
#[group(conflicts_with_all = ["program", "eval", "test", "java_main", "java_jar", "control", "attach", "simulation"])]
pub struct ToolArguments {
    /// Report the errors and likely mistakes in these files and folders, and run nothing
    #[arg(long, value_name = "PATH", num_args = 1..)]
    check: Vec<PathBuf>,
    /// Rewrite these files and folders in the one style
    #[arg(long, value_name = "PATH", num_args = 1..)]
    format: Vec<PathBuf>,
    /// List the files that --format would change, and change none
    #[arg(long, value_name = "PATH", num_args = 1..)]
    check_format: Vec<PathBuf>,
    /// Be an editor's language server, on standard input and output
    #[arg(long)]
    lsp: bool,
    /// Be an editor's debug adapter, on standard input and output
    #[arg(long)]
    dap: bool,
    /// Print the script that completes these options in a shell
    #[arg(long, value_name = "SHELL")]
    completions: Option<clap_complete::Shell>,
    /// Print the manual page, in roff
    #[arg(long)]
    man_page: bool,
}

/// Carries out the command line. An error is a usage error.
pub fn run(arguments: &Arguments, tool: &ToolArguments) -> Result<ExitCode, String> {
    let broken = |error: io::Error| format!("cannot write to standard output: {error}");
    let has_succeeded = if !tool.check.is_empty() {
        check(&sources::find(&tool.check)?, environment(arguments)?)?
    } else if !tool.format.is_empty() {
        format(&sources::find(&tool.format)?, true)
    } else if !tool.check_format.is_empty() {
        format(&sources::find(&tool.check_format)?, false)
    } else if tool.lsp {
        crate::allocator::expect_reuse();
        let cache = dirs::cache_dir().unwrap_or_else(std::env::temp_dir).join("iat");
        tools::serve(environment(arguments)?, cache, io::stdin(), io::stdout()).map_err(broken)?
    } else if tool.dap {
        crate::debugging::serve()?;
        true
    } else {
        let (mut command, mut text) = (Arguments::command(), Vec::new());
        match tool.completions {
            Some(shell) => clap_complete::generate(shell, &mut command, "iat", &mut text),
            None => clap_mangen::Man::new(command).render(&mut text).map_err(broken)?,
        }
        io::stdout().write_all(&text).map_err(broken)?;
        true
    };
    Ok(if has_succeeded { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn environment(arguments: &Arguments) -> Result<Environment, String> {
    let (object_path, fallback_path) = setup::object_paths(arguments)?;
    let builtin =
        |Signature { owner, name, arity, parameters }| Builtin { owner, name, arity, parameters };
    Ok(Environment {
        builtins: catalogue::signatures(&setup::extensions(arguments))
            .into_iter()
            .map(builtin)
            .collect(),
        library: catalogue::library_files(),
        object_path: object_path.0,
        fallback_path: fallback_path.0,
        init: arguments.init.clone(),
        old_ranges: arguments.compat == Some(Compat::OldRanges),
    })
}

fn report(diagnostics: &[Diagnostic]) {
    diagnostics.iter().for_each(|diagnostic| print_error(|colour| diagnostic.render(colour)));
}

/// Answers whether all files parse.
fn check(files: &[PathBuf], environment: Environment) -> Result<bool, String> {
    let (checker, mut all_parse) = (Checker::new(environment), true);
    for file in files {
        let diagnostics = checker.check(file, Runtime::read_source(file)?);
        all_parse &=
            diagnostics.iter().all(|diagnostic| diagnostic.severity != frontend::Severity::Error);
        report(&diagnostics);
    }
    Ok(all_parse)
}

/// Answers whether all files are in the style afterwards. One that fails does not stop the others.
fn format(files: &[PathBuf], rewrites: bool) -> bool {
    let mut failures = 0;
    for file in files {
        let name = file.display().to_string();
        let complain = |verb: &str, error: io::Error| {
            print_error(|colour| {
                Report::plain(format!("cannot {verb} {name}: {error}")).render(colour)
            });
        };
        let outcome =
            std::fs::read(file).map_err(|error| complain("read", error)).and_then(|bytes| {
                match tools::format_bytes(&name, &bytes).map_err(|errors| report(&errors))? {
                    formatted if formatted == bytes => Ok(()),
                    formatted if rewrites => tools::replace_file(file, &formatted)
                        .map_err(|error| complain("write", error)),
                    _ => {
                        _ = writeln!(io::stdout(), "{name}");
                        Err(())
                    }
                }
            });
        failures += usize::from(outcome.is_err());
    }
    failures == 0
}
