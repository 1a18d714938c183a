"""The page cache of docs/examples/page_cache.py, under gunicorn on a loopback port of its own."""
import concurrent.futures
import contextlib
import ctypes
import http.client
import importlib
import os
import shutil
import socket
import subprocess
import sys
import time
import unittest

WORKERS = 4
PAGES = ["/news/1", "/news/2", "/about"]
PATIENCE_S = 60  # only so that a failure does not hang
SKIPPED = 77
UNSUPPORTED = 14
CACHE = f"/dev/shm/telru-test-pages-{os.getpid()}-{time.time_ns()}"


@contextlib.contextmanager
def server():
    """Starts a master, and gives its port."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        command = ["gunicorn", "--workers", str(WORKERS), "--bind", f"fd://{listener.fileno()}",
                   "--log-level", "warning", "page_cache:application"]
        with subprocess.Popen(command, pass_fds=[listener.fileno()]) as master:
            try:
                yield listener.getsockname()[1]
            finally:
                master.terminate()


def fetch(port, path):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, PATIENCE_S)) as link:
        link.request("GET", path)
        reply = link.getresponse()
        assert reply.status == 200, reply.status
        return reply.getheader("X-Worker"), reply.read()


class PageCacheTest(unittest.TestCase):
    def ask_every_worker(self, port, path):
        """Returns the page, which must be the same rendering in all the replies."""
        replies, deadline = [], time.monotonic() + PATIENCE_S
        with concurrent.futures.ThreadPoolExecutor(2 * WORKERS) as clients:
            while len({worker for worker, _ in replies}) < WORKERS:
                self.assertLess(time.monotonic(), deadline)
                replies += clients.map(fetch, [port] * 4 * WORKERS, [path] * 4 * WORKERS)
        renderings = {page for _, page in replies}
        self.assertEqual(len(renderings), 1)
        self.assertTrue(replies[0][1].startswith(path.encode() + b", rendered"))
        return renderings.pop()

    def test_a_page_is_rendered_once_across_a_restart_until_a_purge_reaches_every_worker(self):
        with server() as port:
            self.ask_every_worker(port, "/so-that-all-have-started")
            first = [self.ask_every_worker(port, path) for path in PAGES]
        with server() as port:
            self.assertEqual([self.ask_every_worker(port, path) for path in PAGES], first)
            purge = [sys.executable, "-m", "page_cache", "/news/"]
            self.assertEqual(subprocess.check_output(purge, timeout=PATIENCE_S),
                             b"2 pages were purged\n")
            kept = [self.ask_every_worker(port, path) == page for path, page in zip(PAGES, first)]
            self.assertEqual(kept, [False, False, True])

    def test_an_error_or_a_page_too_large_reaches_the_caller_and_is_not_cached(self):
        example = importlib.import_module("page_cache")
        self.assertRaises(ZeroDivisionError, example.pages.get, b"/a", lambda: 1 / 0)
        large = b"x" * (example.LARGEST_PAGE + 1)
        self.assertEqual(example.pages.get(b"/a", lambda: large), large)
        self.assertEqual(example.pages.get(b"/a", lambda: b"a\0b"), b"a\0b")
        self.assertEqual(example.pages.get(b"/a", lambda: b"other"), b"a\0b")

    def tearDown(self):
        with contextlib.suppress(FileNotFoundError):
            os.remove(CACHE)


if __name__ == "__main__":
    os.environ["PAGE_CACHE"] = CACHE
    status = ctypes.CDLL("libtelru.so.1").telru_shm_open(
        ctypes.byref(ctypes.c_void_p()), CACHE.encode(), ctypes.c_size_t(0), None)
    if status == UNSUPPORTED or not shutil.which("gunicorn"):
        print("skipped: it needs gunicorn, and a shared cache in /dev/shm")
        sys.exit(SKIPPED)
    unittest.main()
