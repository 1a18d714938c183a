"""A rate limit that holds exactly across forked workers, through ctypes.

Make the RateLimit before the workers are forked: under gunicorn, with --preload. A key's count
starts again when its window ends, when a full cache evicts it, and when a worker is killed while
it holds that key's shard.
"""
import ctypes as c
import os


class PutOptions(c.Structure):
    """The first fields of telru_put_options, which the library lends to the step."""
    _fields_ = [("struct_size", c.c_size_t), ("if_absent", c.c_bool), ("keep_order", c.c_bool),
                ("weight", c.c_uint64), ("ttl_ms", c.c_uint64), ("value_size", c.c_size_t)]


Count = c.POINTER(c.c_uint64)
Step = c.CFUNCTYPE(c.c_int, c.c_void_p, c.POINTER(Count), c.POINTER(PutOptions), Count)
STORE = 1

telru = c.CDLL("libtelru.so.1")
telru.telru_strerror.restype = c.c_char_p
telru.telru_shm_create.argtypes = [c.POINTER(c.c_void_p), c.c_size_t, c.c_void_p]
telru.telru_shm_update.argtypes = [c.c_void_p, c.c_char_p, c.c_size_t, Step, Count]


def check(status):
    if status != 0:
        raise RuntimeError(telru.telru_strerror(status).decode())


class RateLimit:
    """Allows each key `limit` requests in a window, which starts at the first of them."""

    def __init__(self, limit, window_ms, memory=16 << 20):
        def add_one(present, value, how, count):
            count[0] = value[0][0] + 1 if present else 1
            value[0] = count
            how[0].value_size = c.sizeof(c.c_uint64)
            how[0].ttl_ms = window_ms  # a present key keeps its deadline
            return STORE

        self.limit, self.step, self.cache = limit, Step(add_one), c.c_void_p()
        check(telru.telru_shm_create(c.byref(self.cache), memory, None))

    def allows(self, key: bytes) -> bool:
        count = c.c_uint64()
        check(telru.telru_shm_update(self.cache, key, len(key), self.step, c.byref(count)))
        return count.value <= self.limit


if __name__ == "__main__":
    logins = RateLimit(limit=100, window_ms=60_000)
    for _ in range(4):
        if os.fork() == 0:
            os._exit(sum(logins.allows(b"one client") for _ in range(200)))
    print(sum(os.WEXITSTATUS(os.wait()[1]) for _ in range(4)), "of 800 requests were allowed")
