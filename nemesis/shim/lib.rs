//! The library that the `clock` fault preloads into a node. `build.rs` compiles it on its own, so
//! no crate such as `libc` is available to it.
//!
//! It runs inside other people's programs, signal handlers included, so it has no standard library,
//! takes no lock and allocates nothing. It assumes 64-bit Linux.

#![no_std]

mod control;
mod deadlines;
mod libc;
mod mapping;
mod readings;

// SAFETY: the loader calls each entry of this section as a C function, which `start` is.
#[unsafe(link_section = ".init_array")]
#[used]
static START: extern "C" fn() = start;

extern "C" fn start() {
    libc::find_clock();
    mapping::attach();
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    libc::abort()
}
