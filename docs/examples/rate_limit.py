"""A rate limit that holds exactly across processes, through ctypes.

Processes that name the same path share the counts, whoever has started them, and the counts outlive
them all. A RateLimit can also be inherited by a fork, or passed to a worker of multiprocessing. No
Python runs under a lock. A key's count starts again when its window ends, when a full cache evicts
it, and when a worker is killed while it changes that key's shard.
"""
import atexit
import ctypes as c
import multiprocessing
import os
import secrets
import threading

telru = c.CDLL("libtelru.so.1")
telru.telru_strerror.restype = c.c_char_p
telru.telru_shm_open.argtypes = [c.POINTER(c.c_void_p), c.c_char_p, c.c_size_t, c.c_void_p]
telru.telru_shm_increment.argtypes = [c.c_void_p, c.c_char_p, c.c_size_t, c.c_int64, c.c_uint64,
                                      c.POINTER(c.c_int64)]

opened = {}  # by path, since a process can have a cache open only once
opening = threading.Lock()


def check(status):
    if status != 0:
        raise RuntimeError(telru.telru_strerror(status).decode())


def open_once(path, memory):
    with opening:
        if path not in opened:
            cache = c.c_void_p()
            check(telru.telru_shm_open(c.byref(cache), os.fsencode(path), memory, None))
            opened[path] = cache
        return opened[path]


def remove_if_maker(path, maker):
    if os.getpid() == maker:
        os.remove(path)


class RateLimit:
    """Allows each key `limit` requests in a window, which starts at the first of them.

    `path` is in tmpfs. Without one, the limit gets a file of its own until this process exits.
    """

    def __init__(self, limit, window_ms, memory=16 << 20, path=None):
        self.limit, self.window_ms, self.memory = limit, window_ms, memory
        self.path = path or f"/dev/shm/rate-limit-{secrets.token_hex(8)}"
        self.cache = open_once(self.path, memory)
        if not path:
            atexit.register(remove_if_maker, self.path, os.getpid())

    def __reduce__(self):
        return RateLimit, (self.limit, self.window_ms, self.memory, self.path)

    def allows(self, key: bytes) -> bool:
        count = c.c_int64()
        check(telru.telru_shm_increment(self.cache, key, len(key), 1, self.window_ms, count))
        return count.value <= self.limit


if __name__ == "__main__":
    logins = RateLimit(limit=100, window_ms=60_000)
    with multiprocessing.get_context("spawn").Pool(4) as workers:
        print(sum(workers.map(logins.allows, [b"one client"] * 800)), "of 800 requests were allowed")
