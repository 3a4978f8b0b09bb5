"""Evaluates one expression to a line, and prints its value: a process whose clock is skewed."""

import ctypes
import errno
import os
import sys
import threading
import time

libc = ctypes.CDLL(None, use_errno=True)
libc.time.restype = ctypes.c_int64
Pair = ctypes.c_int64 * 2
REALTIME, MONOTONIC, REALTIME_COARSE = 0, 1, 5
WAIT = 0.2


def seconds_from(call):
    pair = Pair()
    call(pair)
    return pair[0]


def deadline(clock=REALTIME):
    return Pair(*divmod(time.clock_gettime_ns(clock) + int(WAIT * 1e9), 10**9))


def blank():
    """Zeros make an unlocked mutex, and have room for any other object of the C library."""
    return (ctypes.c_int64 * 16)()


def locked():
    mutex = blank()
    libc.pthread_mutex_lock(mutex)
    return mutex


def condition(clock):
    made, attributes = blank(), blank()
    libc.pthread_condattr_init(attributes)
    libc.pthread_condattr_setclock(attributes, clock)
    libc.pthread_cond_init(made, attributes)
    return made


def timed_out(status):
    assert errno.ETIMEDOUT in (status, ctypes.get_errno()), status
    ctypes.set_errno(0)


def timer(clock):
    fd = libc.timerfd_create(clock, 0)
    libc.timerfd_settime(fd, 1, (Pair * 2)(Pair(), deadline(clock)), None)
    os.read(fd, 8)


def length(wait):
    began = time.monotonic()
    eval(wait)
    return time.monotonic() - began


def event():
    threading.Event().wait(WAIT)


for line in sys.stdin:
    print(eval(line), flush=True)
