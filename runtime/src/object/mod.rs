//! The lowest layer: the value word, shapes, heaps, texts, integers and tags. It knows nothing that
//! runs. To it, a method is its syntax and scopes, an [`ir::Function`].

pub(crate) mod embedded;
pub mod encodings;
pub(crate) mod equality;
pub mod future;
pub mod heap;
pub(crate) mod integer;
pub(crate) mod map;
pub mod shape;
pub(crate) mod shared;
pub(crate) mod slots;
pub mod tag;
pub(crate) mod text;
pub(crate) mod trace;
pub mod value;
