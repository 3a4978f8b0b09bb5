//! Refuses an unsupported target with one clear error, before the compiler gives many others.
//! Then it compiles the clock shim into a shared library, which `src/clock.rs` embeds.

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
    match obstacle() {
        Some(obstacle) => println!(
            "cargo::error=indoubt needs Linux 5.9 or later on x86-64, and this build is for {}: \
             {obstacle}. Build and run it on such a machine, or in such a virtual one.",
            from_cargo("TARGET").display()
        ),
        None => compile_shim(),
    }
}

fn obstacle() -> Option<&'static str> {
    let target = |part: &str| from_cargo(&format!("CARGO_CFG_TARGET_{part}"));
    if target("OS") != "linux" {
        Some("it relies on subreapers, /proc and seccomp")
    } else if target("ARCH") != "x86_64" || target("POINTER_WIDTH") != "64" {
        Some("it decodes system calls, which differ between architectures")
    } else {
        None
    }
}

/// Cargo cannot yet depend on a cdylib, so this calls the compiler itself.
fn compile_shim() {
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

fn from_cargo(name: &str) -> OsString {
    env::var_os(name).unwrap_or_else(|| panic!("cargo sets {name}"))
}
