"""A WSGI page cache that all of a server's workers share, through ctypes.

    PAGE_CACHE=/dev/shm/pages gunicorn --workers 4 page_cache:application
    PAGE_CACHE=/dev/shm/pages python3 page_cache.py /news/    # purges the pages under /news/

Each worker opens the cache for itself, so it needs no --preload. A missing page is rendered once,
however many workers are asked for it, and the pages outlive a restart of the server.
"""
import ctypes as c
import os
import sys
import time

MEMORY = 32 << 20
LARGEST_PAGE = MEMORY // 128  # an eighth of one of the 16 shards
TTL_MS = 600_000
WAIT_MS = 10_000  # for another worker's rendering, after which a worker does its own
OK, TOO_LARGE, LOAD_FAILED, PENDING = 0, 5, 8, 13


class Item(c.Structure):
    _fields_ = [("key", c.c_void_p), ("key_len", c.c_size_t), ("value", c.c_void_p)]


class PutOptions(c.Structure):
    """The first fields of telru_put_options, which the library lends to the loader."""
    _fields_ = [("struct_size", c.c_size_t), ("if_absent", c.c_bool), ("keep_order", c.c_bool),
                ("weight", c.c_uint64), ("ttl_ms", c.c_uint64), ("value_size", c.c_size_t)]


Loader = c.CFUNCTYPE(c.c_int, c.c_void_p, c.c_size_t, c.POINTER(c.c_char_p), c.POINTER(PutOptions),
                     c.c_void_p)
Match = c.CFUNCTYPE(c.c_bool, c.POINTER(Item), c.c_void_p)

telru = c.CDLL("libtelru.so.1")
telru.telru_strerror.restype = c.c_char_p
telru.telru_shm_open.argtypes = [c.POINTER(c.c_void_p), c.c_char_p, c.c_size_t, c.c_void_p]
telru.telru_shm_get_or_load.argtypes = [c.c_void_p, c.c_char_p, c.c_size_t, c.c_void_p, c.c_size_t,
                                        c.POINTER(c.c_size_t), c.c_uint64, Loader, c.c_void_p]
telru.telru_shm_remove_if.argtypes = [c.c_void_p, Match, c.c_void_p, c.POINTER(c.c_size_t)]


def check(status):
    if status != OK:
        raise RuntimeError(telru.telru_strerror(status).decode())


class PageCache:
    def __init__(self, path, memory):
        """With no memory it only joins a cache that is there."""
        self.cache = c.c_void_p()
        check(telru.telru_shm_open(c.byref(self.cache), os.fsencode(path), memory, None))

    def get(self, key: bytes, make_page) -> bytes:
        made = []  # the page or the exception, which must outlive the loader

        def load(_key, _key_len, value, how, _arg):
            try:
                made.append(bytes(make_page()))
            except BaseException as error:  # ctypes would only print it
                made.append(error)
                return 1
            value[0] = made[0]
            how[0].value_size = len(made[0])
            how[0].ttl_ms = TTL_MS
            return 0

        page, size = c.create_string_buffer(LARGEST_PAGE), c.c_size_t()
        status = telru.telru_shm_get_or_load(self.cache, key, len(key), page, len(page), size,
                                             WAIT_MS, Loader(load), None)
        if status == LOAD_FAILED:
            raise made[0]
        if status in (PENDING, TOO_LARGE):
            return made[0] if made else make_page()
        check(status)
        return c.string_at(page, size.value)

    def purge(self, prefix: bytes) -> int:
        def match(item, _arg):
            return c.string_at(item[0].key, item[0].key_len).startswith(prefix)

        removed = c.c_size_t()
        check(telru.telru_shm_remove_if(self.cache, Match(match), None, removed))
        return removed.value


def render(path: bytes) -> bytes:
    """Stands for the slow part of an application. No two renderings are alike."""
    time.sleep(0.1)
    return b"%s, rendered by %d at %d\n" % (path, os.getpid(), time.time_ns())


def application(environ, start_response):
    path = environ["PATH_INFO"].encode("latin-1")
    page = pages.get(path, lambda: render(path))
    start_response("200 OK", [("Content-Type", "text/plain"), ("Content-Length", str(len(page))),
                              ("X-Worker", str(os.getpid()))])
    return [page]


if __name__ != "__main__":
    pages = PageCache(os.environ["PAGE_CACHE"], MEMORY)
elif len(sys.argv) == 2:
    print(PageCache(os.environ["PAGE_CACHE"], 0).purge(os.fsencode(sys.argv[1])), "pages were purged")
else:
    sys.exit("usage: PAGE_CACHE=FILE page_cache.py PREFIX")
