"""A node for the disk tests: it runs each line of its input as Python, in its data folder,
and answers with `ok` or the name of the error."""

import ctypes
import errno
import fcntl
import mmap
import os
import struct
import sys
import threading

MS_SYNC = 4
FICLONE, FICLONERANGE = 0x40049409, 0x4020940D

libc = ctypes.CDLL(None, use_errno=True)


def checked(result):
    if result < 0:
        raise OSError(ctypes.get_errno(), "")


def opened(name, flags=0):
    return os.open(name, os.O_RDWR | os.O_CREAT | flags, 0o640)


def put(name, data, sync=True):
    fd = opened(name, os.O_TRUNC)
    os.write(fd, data)
    if sync:
        os.fsync(fd)
    os.close(fd)


def sync_folder(name="."):
    fd = os.open(name, os.O_RDONLY)
    os.fsync(fd)
    os.close(fd)


def fallocate(fd, mode, offset, length):
    checked(libc.fallocate(fd, mode, ctypes.c_long(offset), ctypes.c_long(length)))


def in_child(action):
    if (child := os.fork()) == 0:
        try:
            action()
            os._exit(0)
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == 0


def in_thread(action):
    thread = threading.Thread(target=action)
    thread.start()
    return thread


def store(fd, offset, data, sync):
    with mmap.mmap(fd, 0) as memory:
        memory[offset : offset + len(data)] = data
        if sync:
            memory.flush()


def memory_call(name, *arguments):
    """A call of the C library whose arguments and result are all as wide as an address."""
    function = getattr(libc, name)
    function.restype = ctypes.c_long
    result = function(*map(ctypes.c_long, arguments))
    checked(result)
    return result


def map_shared(fd, length, prot=mmap.PROT_READ | mmap.PROT_WRITE, offset=0, flags=0):
    """The address of a new mapping. Unlike those of `mmap`, it may reach past the file's end."""
    return memory_call("mmap", 0, length, prot, mmap.MAP_SHARED | flags, fd, offset)


def poke(address, data):
    ctypes.memmove(address, data, len(data))


def sync_page(fd, offset, prot):
    address = map_shared(fd, 1, prot, offset - offset % mmap.PAGESIZE)
    memory_call("msync", address, 1, MS_SYNC)


def direct(data):
    """A copy that is aligned as O_DIRECT demands."""
    memory = mmap.mmap(-1, len(data))
    memory.write(data)
    return memory


def copy(how, fd, offset, data):
    if how == "splice":
        source, sink = os.pipe()
        os.write(sink, data)
        os.splice(source, fd, len(data), offset_dst=offset)
        os.close(sink)
    else:
        source = os.open(".", os.O_RDWR | os.O_TMPFILE)
        os.write(source, data)
        if how == "sendfile":
            os.lseek(fd, offset, os.SEEK_SET)
            os.sendfile(fd, source, 0, len(data))
        else:
            os.copy_file_range(source, fd, len(data), 0, offset)
    os.close(source)


def reflink(source, fd, *span):
    """`span` is the offset in the source, the length, and the offset in `fd`."""
    if span:
        fcntl.ioctl(fd, FICLONERANGE, struct.pack("qQQQ", source, *span))
    else:
        fcntl.ioctl(fd, FICLONE, source)


for line in sys.stdin:
    try:
        exec(line)
        print("ok", flush=True)
    except OSError as error:
        print(errno.errorcode[error.errno], flush=True)
