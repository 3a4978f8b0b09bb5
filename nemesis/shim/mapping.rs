//! Maps the node's control file, and reads the shift that is in force.
//! Without a control file, as in a process that lost the variable, the clock stays true.

use core::ptr::null_mut;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicI64, AtomicPtr, fence};

use crate::control::{GENERATION, LOADED, Shift, VARIABLE, WORDS, slot};
use crate::libc::{self, MAP_FAILED, MAP_SHARED, O_RDWR_CLOEXEC, PROT_READ_WRITE};

type Words = [AtomicI64; WORDS];

static MAPPED: AtomicPtr<Words> = AtomicPtr::new(null_mut());

pub fn attach() {
    // SAFETY: the strings end in NUL, the descriptor is ours, and the kernel picks the address.
    let mapped = unsafe {
        let path = libc::getenv(VARIABLE.as_ptr());
        let fd = if path.is_null() { -1 } else { libc::open(path, O_RDWR_CLOEXEC) };
        if fd < 0 {
            return;
        }
        let mapped = libc::mmap(null_mut(), size_of::<Words>(), PROT_READ_WRITE, MAP_SHARED, fd, 0);
        libc::close(fd);
        mapped
    };
    if mapped != MAP_FAILED {
        MAPPED.store(mapped.cast(), Release);
    }
    if let Some(words) = words() {
        words[LOADED].store(1, Relaxed);
    }
}

fn words() -> Option<&'static Words> {
    // SAFETY: the pointer is null, or an aligned mapping of this size that is never removed.
    unsafe { MAPPED.load(Acquire).as_ref() }
}

pub fn shift() -> Shift {
    let Some(words) = words() else { return Shift::default() };
    // Goes round again only when a newer shift was published during the read.
    loop {
        let generation = words[GENERATION].load(Acquire);
        let [since_ns, offset_ns, drift_percent] =
            [0, 1, 2].map(|field| words[slot(generation) + field].load(Relaxed));
        fence(Acquire);
        if words[GENERATION].load(Relaxed) == generation {
            return Shift { since_ns, offset_ns, drift_percent };
        }
    }
}
