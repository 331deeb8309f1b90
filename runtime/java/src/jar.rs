//! The classes of `edu.vub.at`, which Java code written for AmbientTalk 2.23 uses.
//!
//! Their sources are in `classes`. They are defined in the boot loader, which every other loader
//! asks first, so they win over a jar of 2.23 on the class path.

use std::ffi::c_void;
use std::sync::LazyLock;

use jni::errors::{Error, Result};
use jni::objects::JClass;
use jni::{JNIEnv, NativeMethod};
use rawzip::ZipArchive;

use crate::{host, original};

/// The jar to compile Java code against.
pub const JAR: &[u8] = include_bytes!("../classes/ambienttalk.jar");

pub const AT_OBJECT: &str = "edu/vub/at/objects/ATObject";
pub const ASYNC: &str = "edu/vub/at/objects/coercion/Async";
pub const BLOCKING_FUTURE: &str = "edu/vub/at/actors/eventloops/BlockingFuture";
pub const INTERPRETER_EXCEPTION: &str = "edu/vub/at/exceptions/InterpreterException";
/// The exception for a value of any tag.
pub const ANY_EXCEPTION: &str = "edu/vub/at/exceptions/XAmbienttalk";
pub const BRIDGE: &str = "ambienttalk/bridge/Bridge";
pub const CONVERTIBLE: &str = "ambienttalk/bridge/Convertible";
pub const HOST: &str = "ambienttalk/bridge/Host";

/// The name and the class file of each class, after those of its supertypes.
fn classes() -> Vec<(String, Vec<u8>)> {
    let read = || {
        let archive = ZipArchive::from_slice(JAR)?;
        let (mut entries, mut classes) = (archive.entries(), Vec::new());
        while let Some(entry) = entries.next_entry()? {
            let path = String::from_utf8_lossy(entry.file_path().as_ref()).into_owned();
            if let Some(name) = path.strip_suffix(".class") {
                let file = archive.get_entry(entry.wayfinder())?;
                classes.push((name.to_owned(), file.data().to_vec()));
            }
        }
        Ok::<_, rawzip::Error>(classes)
    };
    read().expect("the embedded jar is well formed")
}

/// Whether the jar has the class `name`.
pub fn has(name: &str) -> bool {
    static NAMES: LazyLock<Vec<String>> =
        LazyLock::new(|| classes().into_iter().map(|(name, _)| name).collect());
    NAMES.iter().any(|own| own == name)
}

/// Adds the classes to the JVM.
pub fn define(env: &mut JNIEnv) -> Result<()> {
    let raw = env.get_raw();
    // SAFETY: `raw` is this thread's interface.
    let define =
        unsafe { (**raw).DefineClass }.ok_or(Error::JNIEnvMethodNotFound("DefineClass"))?;
    for (_, file) in classes() {
        // The `jni` crate has no way to name the boot loader, which is null.
        let (name, loader) = (std::ptr::null(), std::ptr::null_mut());
        // SAFETY: the pointer and the length are the file's, and the answer is a local reference.
        let class = unsafe {
            JClass::from_raw(define(raw, name, loader, file.as_ptr().cast(), file.len() as i32))
        };
        if class.is_null() {
            return Err(Error::JavaException);
        }
        env.delete_local_ref(class)?;
    }
    let natives: [(&str, &str, &str, *mut c_void); 5] = [
        (
            BRIDGE,
            "coerce",
            "(Ljava/lang/Object;Ljava/lang/Class;)Ljava/lang/Object;",
            original::coerce as *mut _,
        ),
        (HOST, "start", "([Ljava/lang/String;)I", host::start as *mut _),
        (HOST, "evaluateMain", "(I)Ljava/lang/String;", host::evaluate_main as *mut _),
        (HOST, "evaluate", "(ILjava/lang/String;)Ljava/lang/String;", host::evaluate as *mut _),
        (
            HOST,
            "wrap",
            "(ILjava/lang/String;Ljava/lang/String;Ljava/lang/Class;)Ljava/lang/Object;",
            host::wrap as *mut _,
        ),
    ];
    for (class, name, descriptor, fn_ptr) in natives {
        let method = NativeMethod { name: name.into(), sig: descriptor.into(), fn_ptr };
        env.register_native_methods(class, &[method])?;
    }
    Ok(())
}
