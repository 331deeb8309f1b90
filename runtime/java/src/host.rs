//! Running a Java program that starts VMs of its own, with `new IAT(arguments)`.
//!
//! The native methods here are those of `ambienttalk.bridge.Host`.

use std::ffi::OsString;
use std::io::BufRead;
use std::sync::OnceLock;
use std::thread::JoinHandle;

use jni::JNIEnv;
use jni::errors::{Error, Result};
use jni::objects::{JClass, JObject, JObjectArray};
use jni::sys::jint;
use parking_lot::Mutex;
use runtime::actor::Hold;
use runtime::{Report, Runtime, Source, Waited};

use crate::callbacks::{self, Answer, Expected};
use crate::class::Class;
use crate::exceptions::new_exception;
use crate::{crossing, installation, jar, jvm, lifeline};

/// Room for the parser at its nesting limit, which a Java thread lacks.
const PARSER_STACK: usize = 256 << 20;
/// The name that errors give to a script.
const SCRIPT_NAME: &str = "<Java>";
const ILLEGAL_ARGUMENT: &str = "edu/vub/at/exceptions/XIllegalArgument";
const ILLEGAL_OPERATION: &str = "edu/vub/at/exceptions/XIllegalOperation";
const PARSE_ERROR: &str = "edu/vub/at/exceptions/XParseError";

/// A VM that a Java program has started.
#[derive(Clone, Copy)]
pub struct Hosted {
    /// The VM.
    pub runtime: &'static Runtime,
    /// The code that its arguments name.
    pub main: Option<Source>,
}

/// What starts a VM from the words of a command line, or says what is wrong with them.
pub type Launcher = Box<dyn Fn(Vec<String>) -> std::result::Result<Hosted, String> + Send + Sync>;

/// A Java program.
pub struct Program {
    /// What is searched before `CLASSPATH`.
    pub class_path: Option<OsString>,
    /// The name of the class with its `main`.
    pub class: String,
    /// What `main` gets.
    pub arguments: Vec<String>,
    /// What `new IAT` calls.
    pub launcher: Launcher,
}

/// The thread that gives a VM its lines of input. It ends when the VM can do nothing more, which the
/// hold delays for as long as Java may still send it work.
struct Attendant {
    thread: JoinHandle<()>,
    hold: Hold,
}

static LAUNCHER: OnceLock<Launcher> = OnceLock::new();
/// By the numbers that Java knows them by.
static VMS: Mutex<Vec<Hosted>> = Mutex::new(Vec::new());
static ATTENDANTS: Mutex<Vec<Attendant>> = Mutex::new(Vec::new());

impl Program {
    /// Runs it until its threads have ended and its VMs have no work. Then calls `before_exit`, and
    /// ends the process. It returns only to say why the JVM cannot run it.
    pub fn run(self, before_exit: impl FnOnce()) -> String {
        installation::CLASS_PATH.get_or_init(|| self.class_path);
        LAUNCHER.get_or_init(|| self.launcher);
        let jvm = match jvm::start() {
            Ok(jvm) => jvm,
            Err(problem) => return problem.into(),
        };
        let run = |mut env: JNIEnv| {
            let status = run_main(&mut env, &self.class, &self.arguments)?;
            lifeline::outlive_all_threads(jvm, &mut env);
            while let Some(Attendant { thread, hold }) = next_attendant() {
                drop(hold);
                _ = thread.join();
            }
            before_exit();
            env.call_static_method("java/lang/System", "exit", "(I)V", &[status.into()]).map(drop)
        };
        match jvm.env().and_then(run) {
            Ok(()) => "the JVM does not exit".into(),
            Err(error) => format!("the JVM has failed: {error}"),
        }
    }
}

fn next_attendant() -> Option<Attendant> {
    ATTENDANTS.lock().pop()
}

fn run_main(env: &mut JNIEnv, class: &str, arguments: &[String]) -> Result<jint> {
    let thread = jvm::current_thread(env)?;
    let name = env.new_string("main")?;
    env.call_method(thread, "setName", "(Ljava/lang/String;)V", &[(&name).into()])?;
    let array =
        env.new_object_array(arguments.len() as jint, "java/lang/String", JObject::null())?;
    for (index, argument) in (0..).zip(arguments) {
        let argument = env.auto_local(env.new_string(argument)?);
        env.set_object_array_element(&array, index, &argument)?;
    }
    let (class, descriptor) = (env.new_string(class)?, "(Ljava/lang/String;[Ljava/lang/String;)I");
    env.call_static_method(jar::HOST, "runMain", descriptor, &[(&class).into(), (&array).into()])?
        .i()
}

/// Runs `work`, which may parse, on a stack that is large enough.
fn with_room<T: Send>(
    work: impl FnOnce() -> std::result::Result<T, Report> + Send,
) -> std::result::Result<T, Report> {
    if crossing::is_worker() {
        return Err(Report::plain("an actor cannot wait for a VM through Java"));
    }
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(PARSER_STACK).spawn_scoped(scope, work);
        let thread =
            thread.map_err(|error| Report::plain(format!("cannot start a thread: {error}")))?;
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

fn launch(words: Vec<String>) -> std::result::Result<jint, Report> {
    let launcher = LAUNCHER.get().ok_or_else(|| {
        Report::plain("only a program that `iat --java-main` runs can start a VM")
    })?;
    let hosted = launcher(words).map_err(Report::plain)?;
    let hold = hosted.runtime.keep_running();
    let thread = std::thread::Builder::new()
        .name("java-attendant".into())
        .spawn(move || attend(hosted.runtime))
        .map_err(|error| Report::plain(format!("cannot start a thread: {error}")))?;
    ATTENDANTS.lock().push(Attendant { thread, hold });
    let mut vms = VMS.lock();
    vms.push(hosted);
    Ok(vms.len() as jint - 1)
}

fn attend(runtime: &Runtime) {
    while runtime.finish() == Waited::ForLine {
        let mut bytes = Vec::new();
        let count = std::io::stdin().lock().read_until(b'\n', &mut bytes).unwrap_or(0);
        let line = frontend::decode(&bytes);
        runtime.give_line((count > 0).then(|| line.strip_suffix('\n').unwrap_or(&line)));
    }
}

fn hosted(number: jint) -> Result<Hosted> {
    let found = usize::try_from(number).ok().and_then(|index| VMS.lock().get(index).copied());
    found.ok_or(Error::NullPtr("a VM"))
}

/// The exception that tells Java of a failed evaluation.
fn failure<'env>(env: &mut JNIEnv<'env>, report: &Report) -> Result<Answer<JObject<'env>>> {
    let has_not_run = report.trace.is_empty() && !report.diagnostic.span.is_none();
    let class = if has_not_run { PARSE_ERROR } else { ILLEGAL_OPERATION };
    new_exception(env, class, report.render(false).trim_end()).map(Err)
}

fn print<'env>(
    env: &mut JNIEnv<'env>,
    runtime: &Runtime,
    source: Source,
) -> Result<Answer<JObject<'env>>> {
    let printed = with_room(|| runtime.evaluate(source, true));
    runtime.console.flush();
    match printed {
        Ok(text) => Ok(Ok(env.new_string(text)?.into())),
        Err(report) => failure(env, &report),
    }
}

/// `Host.start`.
pub extern "system" fn start(mut env: JNIEnv, _: JClass, arguments: JObjectArray) -> jint {
    let mut number = 0;
    let mut start = |env: &mut JNIEnv<'_>| {
        let mut words = Vec::new();
        for index in 0..env.get_array_length(&arguments)? {
            let word = env.get_object_array_element(&arguments, index)?;
            words.push(jvm::string(env, &env.auto_local(word))?);
        }
        match with_room(|| launch(words)) {
            Ok(started) => number = started,
            Err(report) => {
                let exception = new_exception(env, ILLEGAL_ARGUMENT, &report.diagnostic.message)?;
                env.throw(jni::objects::JThrowable::from(exception))?;
            }
        }
        Ok(Ok(JObject::null()))
    };
    let answer = start(&mut env);
    callbacks::deliver(&mut env, answer);
    number
}

/// `Host.evaluateMain`.
pub extern "system" fn evaluate_main<'env>(
    mut env: JNIEnv<'env>,
    _: JClass,
    vm: jint,
) -> JObject<'env> {
    let answer = hosted(vm).and_then(|Hosted { runtime, main }| match main {
        Some(source) => print(&mut env, runtime, source),
        None => Ok(Ok(JObject::null())),
    });
    callbacks::deliver(&mut env, answer)
}

/// `Host.evaluate`.
pub extern "system" fn evaluate<'env>(
    mut env: JNIEnv<'env>,
    _: JClass,
    vm: jint,
    script: JObject,
) -> JObject<'env> {
    let answer = hosted(vm).and_then(|hosted| {
        let source = Source::new(SCRIPT_NAME, &jvm::string(&env, &script)?);
        print(&mut env, hosted.runtime, source)
    });
    callbacks::deliver(&mut env, answer)
}

/// `Host.wrap`.
pub extern "system" fn wrap<'env>(
    mut env: JNIEnv<'env>,
    _: JClass,
    vm: jint,
    name: JObject,
    script: JObject,
    interface: JObject,
) -> JObject<'env> {
    let answer = hosted(vm).and_then(|Hosted { runtime, .. }| {
        if interface.is_null() {
            return Err(Error::NullPtr("the interface"));
        }
        let interface = Class::of(&mut env, &interface)?;
        let source = Source::new(&jvm::string(&env, &name)?, &jvm::string(&env, &script)?);
        let reference = with_room(|| runtime.reference(source));
        runtime.console.flush();
        let reference = match reference {
            Ok(reference) => reference,
            Err(report) => return failure(&mut env, &report),
        };
        let expected = Expected::of(&mut env, interface)?;
        callbacks::fetch(&mut env, runtime.main_actor(), expected, move |crossing| {
            let near = crossing.vm.designated(&reference);
            Ok(near.unwrap_or_else(|| crossing.vm.heap.far_reference(reference.clone())))
        })
    });
    callbacks::deliver(&mut env, answer)
}
