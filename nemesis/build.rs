//! Compiles the clock shim into a shared library, which `src/clock.rs` embeds.
//! Cargo cannot yet depend on a cdylib, so this calls the compiler itself.

use std::env;
use std::ffi::OsString;
use std::path::Path;
use std::process::Command;

const CODEGEN: [&str; 7] = [
    "opt-level=2",
    "panic=abort",
    // Drops the parts of `core` that refer to the unwinder.
    "lto",
    "strip=symbols",
    // Cancelling a thread unwinds through the wait that it is in.
    "force-unwind-tables",
    "target-feature=-crt-static",
    // A missing symbol fails this build, rather than the start of a node.
    "link-arg=-Wl,-z,defs",
];

fn main() {
    println!("cargo::rerun-if-changed=shim");
    let from_cargo = |name| env::var_os(name).unwrap_or_else(|| panic!("cargo sets {name}"));
    let mut rustc = Command::new(from_cargo("RUSTC"));
    rustc.args(["shim/lib.rs", "--crate-name=indoubt_clock", "--crate-type=cdylib"]);
    rustc.args(["--edition=2024", "--target"]).arg(from_cargo("TARGET"));
    rustc.args(CODEGEN.map(|option| format!("-C{option}")));
    if let Some(linker) = env::var_os("RUSTC_LINKER") {
        rustc.arg(OsString::from_iter(["-Clinker=".into(), linker]));
    }
    rustc.arg("-o").arg(Path::new(&from_cargo("OUT_DIR")).join("clock.so"));
    let status = rustc.status().expect("cannot run rustc");
    assert!(status.success(), "cannot compile the clock shim");
}
