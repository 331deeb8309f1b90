//! Creating the JVM, and saying what to do when that fails.
//!
//! A JVM that cannot initialize itself ends the process. So it is created on a thread of its own,
//! with a hook that keeps that thread from going on and lets the program have an exception.

use std::ffi::{CString, c_void};
use std::path::Path;
use std::ptr::null_mut;
use std::sync::mpsc;

use jni::{JavaVM, sys};
use parking_lot::Mutex;

use crate::installation::{self, ADVICE};

/// Ctrl-C and the other termination signals stay the host's, and no file is left behind at exit.
/// The JVM still handles `SIGSEGV`, which nothing in the runtime uses.
const OPTIONS: [&str; 2] = ["-Xrs", "-XX:-UsePerfData"];
/// The variables from which a JVM takes further options.
const OPTION_VARIABLES: [&str; 2] = ["JAVA_TOOL_OPTIONS", "_JAVA_OPTIONS"];
/// What the `java` command gives its main thread on most systems.
const STACK: usize = 8 << 20;

type Create =
    unsafe extern "system" fn(*mut *mut sys::JavaVM, *mut *mut c_void, *mut c_void) -> sys::jint;

/// Who waits for the JVM, while it starts. An error is JNI's status.
static WAITING: Mutex<Option<mpsc::Sender<Result<JavaVM, sys::jint>>>> = Mutex::new(None);

/// Starts the JVM in `library`. The error gives the reason and the advice, to follow "because".
pub fn create(library: &Path) -> Result<JavaVM, String> {
    let create = entry_point(library).map_err(|error| {
        format!(
            "its library does not load ({error}). It may be incomplete, or for another processor: \
             reinstall it, or set JAVA_HOME to another JDK"
        )
    })?;
    let (sender, receiver) = mpsc::channel();
    *WAITING.lock() = Some(sender);
    let thread = std::thread::Builder::new().name("java-launch".into()).stack_size(STACK);
    thread
        .spawn(move || _ = report(run(create)))
        .map_err(|error| explain(&format!("no thread can be started for it ({error})")))?;
    receiver.recv().unwrap_or(Err(sys::JNI_ERR)).map_err(|status| match status {
        sys::JNI_EVERSION => format!("it is too old: {ADVICE}"),
        _ => explain("it does not start"),
    })
}

fn entry_point(library: &Path) -> Result<Create, libloading::Error> {
    // SAFETY: the library is a JVM, which declares this function so. It is never unloaded.
    unsafe {
        let library = Box::leak(Box::new(libloading::Library::new(library)?));
        Ok(*library.get::<Create>(b"JNI_CreateJavaVM\0")?)
    }
}

fn run(create: Create) -> Result<JavaVM, sys::jint> {
    let class_path = format!("-Djava.class.path={}", installation::class_path());
    let plain = OPTIONS.into_iter().chain([&*class_path]).map(|option| (option, null_mut()));
    let options = plain
        .chain([("abort", aborted as *mut c_void)])
        .map(|(text, extra)| Ok((CString::new(text).map_err(|_| sys::JNI_EINVAL)?, extra)))
        .collect::<Result<Vec<_>, sys::jint>>()?;
    let mut pointers: Vec<_> = (options.iter())
        .map(|(text, extra)| sys::JavaVMOption {
            optionString: text.as_ptr().cast_mut(),
            extraInfo: *extra,
        })
        .collect();
    let mut arguments = sys::JavaVMInitArgs {
        version: sys::JNI_VERSION_1_8,
        nOptions: pointers.len() as sys::jint,
        options: pointers.as_mut_ptr(),
        ignoreUnrecognized: sys::JNI_FALSE,
    };
    let (mut machine, mut env) = (null_mut(), null_mut());
    // SAFETY: the options outlive the call. After it, `machine` is a running JVM with this thread
    // attached, which has no Java frames.
    unsafe {
        match create(&mut machine, &mut env, (&raw mut arguments).cast()) {
            sys::JNI_OK => {}
            status => return Err(status),
        }
        if let Some(detach) = (**machine).DetachCurrentThread {
            detach(machine);
        }
        JavaVM::from_raw(machine).map_err(|_| sys::JNI_ERR)
    }
}

/// Answers whether anyone was still waiting.
fn report(outcome: Result<JavaVM, sys::jint>) -> bool {
    WAITING.lock().take().is_some_and(|waiting| waiting.send(outcome).is_ok())
}

/// The JVM calls this before it ends the process. Once it has started, that goes ahead.
extern "system" fn aborted() {
    if report(Err(sys::JNI_ERR)) {
        loop {
            std::thread::park();
        }
    }
}

/// `problem`, with advice on each setting that may have caused it.
pub fn explain(problem: &str) -> String {
    let mut advice = Vec::new();
    for variable in OPTION_VARIABLES {
        if let Some(options) = std::env::var_os(variable).filter(|options| !options.is_empty()) {
            advice.push(format!("{variable} is `{}`: correct it, or unset it", options.display()));
        }
    }
    if let Some(megabytes) = address_space_limit() {
        advice.push(format!(
            "This process may map only {megabytes} MB: raise `ulimit -v`, or ask for less with \
             JAVA_TOOL_OPTIONS=\"-Xmx256m -XX:CompressedClassSpaceSize=64m\""
        ));
    }
    if advice.is_empty() {
        advice.push(
            "If its `bin/java -version` fails too, reinstall it, or set JAVA_HOME to another JDK"
                .into(),
        );
    }
    format!("{problem}. {}", advice.join(". "))
}

#[cfg(unix)]
fn address_space_limit() -> Option<libc::rlim_t> {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: the pointer is to an `rlimit`.
    let status = unsafe { libc::getrlimit(libc::RLIMIT_AS, &mut limit) };
    (status == 0 && limit.rlim_cur != libc::RLIM_INFINITY).then_some(limit.rlim_cur >> 20)
}

#[cfg(not(unix))]
fn address_space_limit() -> Option<u64> {
    None
}
