//! Replaces the C functions that read the wall clock. Every other clock passes through.
//! Each has the signature and contract of the function that it is named after.

use core::ffi::{c_int, c_void};
use core::ptr::null_mut;

use crate::libc::{self, CLOCK_REALTIME, CLOCK_REALTIME_COARSE, TIME_UTC, Timespec, forward};
use crate::mapping;

#[repr(C)]
struct Timeval {
    seconds: i64,
    microseconds: i64,
}

fn skewed(time: Timespec) -> Timespec {
    time.plus(mapping::shift().at(time.total_ns()))
}

fn now() -> Timespec {
    skewed(libc::true_time(CLOCK_REALTIME))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn clock_gettime(clock: c_int, time: *mut Timespec) -> c_int {
    // SAFETY: the caller gives a place for the time, which holds one after a success.
    unsafe {
        let status = libc::read_clock(clock, time);
        if status == 0 && matches!(clock, CLOCK_REALTIME | CLOCK_REALTIME_COARSE) {
            *time = skewed(*time);
        }
        status
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn gettimeofday(time: *mut Timeval, zone: *mut c_void) -> c_int {
    if !time.is_null() {
        let Timespec { seconds, ns } = now();
        // SAFETY: the caller gives a place for the time.
        unsafe { time.write(Timeval { seconds, microseconds: ns / 1000 }) };
    }
    if zone.is_null() {
        return 0;
    }
    let time = null_mut();
    // SAFETY: the signature is that of the C header, and the zone is the caller's own argument.
    unsafe { forward!(gettimeofday(time: *mut Timeval, zone: *mut c_void)) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn time(copy: *mut i64) -> i64 {
    let seconds = now().seconds;
    if !copy.is_null() {
        // SAFETY: the caller gives a place for the copy.
        unsafe { copy.write(seconds) };
    }
    seconds
}

#[unsafe(no_mangle)]
unsafe extern "C" fn timespec_get(time: *mut Timespec, base: c_int) -> c_int {
    // SAFETY: the signature is that of the C header, and the caller gives a place for the time.
    unsafe {
        if base != TIME_UTC {
            return forward!(timespec_get(time: *mut Timespec, base: c_int));
        }
        time.write(now());
    }
    base
}
