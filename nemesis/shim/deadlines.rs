//! Replaces the C functions that wait until a wall-clock time. The kernel knows only true time, so
//! each deadline is translated back when the wait begins, and the wait keeps its length.

use core::ffi::{c_int, c_uint, c_void};

use crate::libc::{CLOCK_MONOTONIC, CLOCK_REALTIME, TIMER_ABSTIME, Timespec, forward, true_time};
use crate::mapping;

type Object = *mut c_void;
type Deadline = *const Timespec;

/// A timer's setting: `struct itimerspec`.
#[repr(C)]
#[derive(Clone, Copy)]
struct Setting {
    interval: Timespec,
    first: Timespec,
}

fn ahead_ns() -> i64 {
    mapping::shift().at(true_time(CLOCK_REALTIME).total_ns())
}

/// An invalid deadline is left for the C library to refuse.
fn unskewed(deadline: Timespec) -> Timespec {
    if deadline.is_valid() { deadline.plus(ahead_ns().saturating_neg()) } else { deadline }
}

/// A condition variable or timer does not reveal which clock it uses. The wall clock and the
/// monotonic one are decades apart, so a deadline is taken to be on the nearer.
fn is_wall(deadline: Timespec) -> bool {
    let distance = |now: Timespec| now.seconds.abs_diff(deadline.seconds);
    distance(true_time(CLOCK_REALTIME).plus(ahead_ns())) < distance(true_time(CLOCK_MONOTONIC))
}

/// Defines each function, with the signature and contract of its namesake in C, to pass on a
/// translated copy of one argument. `None` passes the original.
macro_rules! translate {
    ($($name:ident($($argument:ident: $kind:ty),*) $(-> $status:ty)?, |$time:ident| $copy:expr;)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name($($argument: $kind),*) -> translate!(@status $($status)?) {
            // SAFETY: the caller gives null or a readable time.
            let copy = unsafe { $time.as_ref() }.and_then(|&$time| $copy);
            let $time = copy.as_ref().map_or($time, core::ptr::from_ref);
            // SAFETY: the arguments are the caller's own, and the copy outlives the call.
            unsafe { forward!($name($($argument: $kind),*)) }
        }
    )*};
    (@status) => { c_int };
    (@status $status:ty) => { $status };
}

fn on_clock(clock: c_int, deadline: Timespec) -> Option<Timespec> {
    (clock == CLOCK_REALTIME).then(|| unskewed(deadline))
}

fn timer(flags: c_int, setting: Setting) -> Option<Setting> {
    (flags & TIMER_ABSTIME != 0 && is_wall(setting.first))
        .then(|| Setting { first: unskewed(setting.first), ..setting })
}

translate! {
    clock_nanosleep(clock: c_int, flags: c_int, at: Deadline, left: *mut Timespec),
        |at| on_clock(clock, at).filter(|_| flags & TIMER_ABSTIME != 0);

    pthread_cond_timedwait(condition: Object, mutex: Object, at: Deadline),
        |at| is_wall(at).then(|| unskewed(at));
    timer_settime(id: Object, flags: c_int, new: *const Setting, old: *mut Setting),
        |new| timer(flags, new);
    timerfd_settime(fd: c_int, flags: c_int, new: *const Setting, old: *mut Setting),
        |new| timer(flags, new);

    pthread_cond_clockwait(condition: Object, mutex: Object, clock: c_int, at: Deadline),
        |at| on_clock(clock, at);
    pthread_mutex_clocklock(mutex: Object, clock: c_int, at: Deadline), |at| on_clock(clock, at);
    pthread_rwlock_clockrdlock(lock: Object, clock: c_int, at: Deadline), |at| on_clock(clock, at);
    pthread_rwlock_clockwrlock(lock: Object, clock: c_int, at: Deadline), |at| on_clock(clock, at);
    pthread_clockjoin_np(thread: usize, result: Object, clock: c_int, at: Deadline),
        |at| on_clock(clock, at);
    sem_clockwait(semaphore: Object, clock: c_int, at: Deadline), |at| on_clock(clock, at);

    pthread_mutex_timedlock(mutex: Object, at: Deadline), |at| Some(unskewed(at));
    pthread_rwlock_timedrdlock(lock: Object, at: Deadline), |at| Some(unskewed(at));
    pthread_rwlock_timedwrlock(lock: Object, at: Deadline), |at| Some(unskewed(at));
    pthread_timedjoin_np(thread: usize, result: Object, at: Deadline), |at| Some(unskewed(at));
    sem_timedwait(semaphore: Object, at: Deadline), |at| Some(unskewed(at));
    cnd_timedwait(condition: Object, mutex: Object, at: Deadline), |at| Some(unskewed(at));
    mtx_timedlock(mutex: Object, at: Deadline), |at| Some(unskewed(at));
    mq_timedsend(queue: c_int, bytes: Object, length: usize, priority: c_uint, at: Deadline),
        |at| Some(unskewed(at));
    mq_timedreceive(queue: c_int, bytes: Object, length: usize, priority: Object, at: Deadline)
        -> isize, |at| Some(unskewed(at));
}
