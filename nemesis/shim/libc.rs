//! The few parts of the C library that the shim uses, and access to the functions that it replaces.

use core::ffi::{CStr, c_char, c_int, c_long, c_void};
use core::ptr::{null_mut, without_provenance_mut};
use core::sync::atomic::{AtomicPtr, Ordering::Relaxed};

pub const CLOCK_REALTIME: c_int = 0;
pub const CLOCK_MONOTONIC: c_int = 1;
pub const CLOCK_REALTIME_COARSE: c_int = 5;
pub const TIMER_ABSTIME: c_int = 1;
pub const TIME_UTC: c_int = 1;
pub const O_RDWR_CLOEXEC: c_int = 0o2000002;
pub const PROT_READ_WRITE: c_int = 3;
pub const MAP_SHARED: c_int = 1;
pub const MAP_FAILED: *mut c_void = without_provenance_mut(usize::MAX);
const RTLD_NEXT: *mut c_void = without_provenance_mut(usize::MAX);
const NS_PER_SECOND: i64 = 1_000_000_000;
const SYS_CLOCK_GETTIME: c_long = 228;

// SAFETY: the signatures are those of the C headers. Before glibc 2.34, `dlsym` is in libdl.
#[link(name = "dl")]
#[link(name = "c")]
unsafe extern "C" {
    pub safe fn abort() -> !;
    pub fn getenv(name: *const c_char) -> *const c_char;
    pub fn open(path: *const c_char, flags: c_int, ...) -> c_int;
    pub fn close(fd: c_int) -> c_int;
    pub fn mmap(
        at: *mut c_void,
        length: usize,
        protection: c_int,
        flags: c_int,
        fd: c_int,
        offset: i64,
    ) -> *mut c_void;
    fn syscall(number: c_long, ...) -> c_long;
    fn dlsym(handle: *mut c_void, name: *const c_char) -> *mut c_void;
    #[cfg(target_env = "gnu")]
    fn dlvsym(handle: *mut c_void, name: *const c_char, version: *const c_char) -> *mut c_void;
}

#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Timespec {
    pub seconds: i64,
    pub ns: i64,
}

impl Timespec {
    pub fn is_valid(self) -> bool {
        self.seconds >= 0 && (0..NS_PER_SECOND).contains(&self.ns)
    }

    pub fn total_ns(self) -> i64 {
        self.seconds.saturating_mul(NS_PER_SECOND).saturating_add(self.ns)
    }

    /// Stops just after 1970: an earlier time is invalid, and zero would disarm a timer.
    pub fn plus(self, by_ns: i64) -> Self {
        let ns = self.ns + by_ns.rem_euclid(NS_PER_SECOND);
        let whole = by_ns.div_euclid(NS_PER_SECOND) + ns / NS_PER_SECOND;
        let sum = Self { seconds: self.seconds.saturating_add(whole), ns: ns % NS_PER_SECOND };
        if sum.total_ns() > 0 { sum } else { Self { seconds: 0, ns: 1 } }
    }
}

/// The definition that the program would have called without the shim, looked up once.
pub fn next_definition(name: &CStr, cache: &AtomicPtr<c_void>) -> *mut c_void {
    let mut found = cache.load(Relaxed);
    // Some glibc releases answer `dlsym` with the version from before 2003, whose condition
    // variables have another layout.
    #[cfg(target_env = "gnu")]
    if found.is_null() && name == c"pthread_cond_timedwait" {
        // SAFETY: both strings end in NUL.
        found = unsafe { dlvsym(RTLD_NEXT, name.as_ptr(), c"GLIBC_2.3.2".as_ptr()) };
        cache.store(found, Relaxed);
    }
    if found.is_null() {
        // SAFETY: the name ends in NUL.
        found = unsafe { dlsym(RTLD_NEXT, name.as_ptr()) };
        cache.store(found, Relaxed);
    }
    found
}

static CLOCK_GETTIME: AtomicPtr<c_void> = AtomicPtr::new(null_mut());

pub fn find_clock() {
    next_definition(c"clock_gettime", &CLOCK_GETTIME);
}

/// The true `clock_gettime`. An allocator may call it before the shim has started, when a look-up
/// could call the allocator back, so until then it goes straight to the kernel.
///
/// # Safety
/// As for `clock_gettime`.
pub unsafe fn read_clock(clock: c_int, time: *mut Timespec) -> c_int {
    type Read = unsafe extern "C" fn(c_int, *mut Timespec) -> c_int;
    // SAFETY: the pointer is null or `clock_gettime`, and the caller vouches for `time`.
    unsafe {
        match core::mem::transmute::<*mut c_void, Option<Read>>(CLOCK_GETTIME.load(Relaxed)) {
            Some(read) => read(clock, time),
            None => syscall(SYS_CLOCK_GETTIME, c_long::from(clock), time) as c_int,
        }
    }
}

pub fn true_time(clock: c_int) -> Timespec {
    let mut time = Timespec::default();
    // SAFETY: `time` is ours to write.
    unsafe { read_clock(clock, &mut time) };
    time
}

/// Calls the replaced function of this name and signature, or gives -1 if there is none.
/// The caller vouches for the signature and the arguments.
macro_rules! forward {
    ($name:ident($($argument:ident: $kind:ty),*)) => {{
        use core::ffi::{CStr, c_void};
        use core::sync::atomic::AtomicPtr;
        static CACHE: AtomicPtr<c_void> = AtomicPtr::new(core::ptr::null_mut());
        let name = CStr::from_bytes_with_nul_unchecked(concat!(stringify!($name), "\0").as_bytes());
        let found = $crate::libc::next_definition(name, &CACHE);
        core::mem::transmute::<*mut c_void, Option<unsafe extern "C" fn($($kind),*) -> _>>(found)
            .map_or(-1, |function| function($($argument),*))
    }};
}
pub(crate) use forward;
