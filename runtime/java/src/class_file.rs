//! The few classes that the bridge adds to the JVM.
//!
//! They have fields and native methods but no bytecode, not even a constructor, so their class
//! files are little more than lists of names.

use std::ffi::c_void;

use jni::errors::Result;
use jni::objects::{GlobalRef, JObject};
use jni::{JNIEnv, NativeMethod};

const MAGIC: u32 = 0xCAFE_BABE;
/// The minor and major version of Java 8's format.
const VERSION: [u16; 2] = [0, 52];
const UTF8_ENTRY: u8 = 1;
const CLASS_ENTRY: u8 = 7;

const PRIVATE: u16 = 0x2;
const FINAL: u16 = 0x10;
const NATIVE: u16 = 0x100;
/// The access flag of a public member.
pub const PUBLIC: u16 = 0x1;
/// The access flag of a static member.
pub const STATIC: u16 = 0x8;

/// A class in the package `ambienttalk`.
#[derive(Default)]
pub struct Definition<'a> {
    pub name: &'a str,
    /// The default is `java/lang/Object`.
    pub parent: Option<&'a str>,
    pub interfaces: &'a [&'a str],
    /// Names and descriptors.
    pub fields: &'a [(&'a str, &'a str)],
    /// Access flags, names, descriptors, and the functions that implement them.
    pub methods: &'a [(u16, &'a str, &'a str, *mut c_void)],
}

/// The constant pool.
#[derive(Default)]
struct Pool {
    bytes: Vec<u8>,
    count: u16,
}

impl Pool {
    fn add(&mut self, kind: u8, number: u16, text: &str) -> u16 {
        self.bytes.push(kind);
        self.bytes.extend(number.to_be_bytes().iter().chain(text.as_bytes()));
        self.count += 1;
        self.count
    }

    fn text(&mut self, text: &str) -> u16 {
        self.add(UTF8_ENTRY, text.len() as u16, text)
    }

    fn class(&mut self, name: &str) -> u16 {
        let name = self.text(name);
        self.add(CLASS_ENTRY, name, "")
    }

    /// A field or method without attributes.
    fn member(&mut self, flags: u16, name: &str, descriptor: &str) -> [u16; 4] {
        [flags, self.text(name), self.text(descriptor), 0]
    }
}

impl Definition<'_> {
    /// Adds the class to `loader`.
    ///
    /// # Safety
    ///
    /// Each function must have the JNI signature that its descriptor implies.
    pub unsafe fn define(&self, env: &mut JNIEnv, loader: &JObject) -> Result<GlobalRef> {
        let name = format!("ambienttalk/{}", self.name);
        let class = env.define_class(&name, loader, &self.encode(&name))?;
        for &(_, name, descriptor, fn_ptr) in self.methods {
            let method = NativeMethod { name: name.into(), sig: descriptor.into(), fn_ptr };
            env.register_native_methods(&class, &[method])?;
        }
        env.new_global_ref(class)
    }

    fn encode(&self, name: &str) -> Vec<u8> {
        let mut pool = Pool::default();
        let parent = self.parent.unwrap_or("java/lang/Object");
        let mut body = vec![PUBLIC | FINAL, pool.class(name), pool.class(parent)];
        body.push(self.interfaces.len() as u16);
        body.extend(self.interfaces.iter().map(|interface| pool.class(interface)));
        body.push(self.fields.len() as u16);
        for (name, descriptor) in self.fields {
            body.extend(pool.member(PRIVATE, name, descriptor));
        }
        body.push(self.methods.len() as u16);
        for (flags, name, descriptor, _) in self.methods {
            body.extend(pool.member(flags | NATIVE, name, descriptor));
        }
        let attributes = 0;
        body.push(attributes);

        let mut file = MAGIC.to_be_bytes().to_vec();
        file.extend(VERSION.into_iter().chain([pool.count + 1]).flat_map(u16::to_be_bytes));
        file.extend(pool.bytes);
        file.extend(body.into_iter().flat_map(u16::to_be_bytes));
        file
    }
}
