//! Why a function stays in the interpreter.

use std::fmt;

use cranelift::codegen::CodegenError;
use cranelift_module::ModuleError;

#[derive(Clone)]
pub enum Failure {
    /// Compiling it would cost too much. `docs/compiler.md` lists these limits.
    Refused(&'static str),
    /// The compiler has gone wrong, or cannot work on this system.
    Fault(String),
}

impl Failure {
    pub fn fault(error: impl fmt::Display) -> Failure {
        Failure::Fault(error.to_string())
    }
}

impl From<ModuleError> for Failure {
    fn from(error: ModuleError) -> Failure {
        match error {
            ModuleError::Compilation(
                CodegenError::ImplLimitExceeded | CodegenError::CodeTooLarge,
            ) => Failure::Refused("it is too big for Cranelift"),
            // Only this form shows what the verifier has found.
            _ => Failure::Fault(format!("{error:?}")),
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Failure::Refused(reason) => f.write_str(reason),
            Failure::Fault(reason) => f.write_str(reason),
        }
    }
}
