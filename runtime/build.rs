//! Rebuilds the crate when the embedded AmbientTalk files change.

fn main() {
    println!("cargo::rerun-if-changed=kernel");
    println!("cargo::rerun-if-changed=atlib");
}
