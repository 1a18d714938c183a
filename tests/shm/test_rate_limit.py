"""The rate limit of docs/examples/rate_limit.py, across processes."""
import concurrent.futures
import ctypes
import multiprocessing
import os
import subprocess
import sys
import time
import unittest

import rate_limit

WORKERS = 4
KEYS = [b"a", b"b", b"c\0d", b"c\0e"]
HOUR_MS = 3_600_000
PATIENCE_S = 60  # only so that a failure does not hang
SKIPPED = 77
UNSUPPORTED = 14


def work(limit, start, results):
    start.wait(PATIENCE_S)
    with concurrent.futures.ThreadPoolExecutor(2) as threads:
        answers = list(threads.map(limit.allows, KEYS * 250))
    results.put([key for key, allowed in zip(KEYS * 250, answers) if allowed])


class RateLimitTest(unittest.TestCase):
    def test_the_limit_holds_exactly_across_workers_with_threads_however_they_start(self):
        for method in "fork", "spawn", "forkserver":
            with self.subTest(method):
                limit = rate_limit.RateLimit(700, HOUR_MS, memory=1 << 20)
                context = multiprocessing.get_context(method)
                start, results = context.Barrier(WORKERS), context.Queue()
                for _ in range(WORKERS):
                    context.Process(target=work, args=(limit, start, results), daemon=True).start()
                allowed = [key for _ in range(WORKERS) for key in results.get(timeout=PATIENCE_S)]
                self.assertEqual([allowed.count(key) for key in KEYS], [700] * len(KEYS))
                self.assertFalse(limit.allows(b"a"))
                self.assertTrue(limit.allows(b"another"))

    def test_programs_that_name_one_path_share_the_count_one_after_the_other(self):
        path = f"/dev/shm/telru-test-limit-{os.getpid()}-{time.time_ns()}"
        self.addCleanup(os.remove, path)
        code = f"import rate_limit as r; print(r.RateLimit(2, {HOUR_MS}, path={path!r}).allows(b'a'))"
        answers = [subprocess.check_output([sys.executable, "-c", code]) for _ in range(3)]
        self.assertEqual(answers, [b"True\n", b"True\n", b"False\n"])

    def test_refused_requests_do_not_extend_the_window(self):
        limit = rate_limit.RateLimit(1, 100)
        start = time.monotonic()
        self.assertTrue(limit.allows(b"a"))
        while not limit.allows(b"a"):
            self.assertLess(time.monotonic() - start, PATIENCE_S)
        self.assertGreater(time.monotonic() - start, 0.09)

    def test_too_little_memory_raises_an_error(self):
        self.assertRaises(RuntimeError, rate_limit.RateLimit, 1, HOUR_MS, memory=10)

    def test_the_recipe_runs_as_a_program(self):
        output = subprocess.check_output([sys.executable, rate_limit.__file__], timeout=PATIENCE_S)
        self.assertEqual(output, b"100 of 800 requests were allowed\n")


if __name__ == "__main__":
    if rate_limit.telru.telru_shm_open(ctypes.c_void_p(), b"/dev/shm/telru-test-none", 0, None) == UNSUPPORTED:
        print("skipped: this build or platform cannot open a shared cache in /dev/shm")
        sys.exit(SKIPPED)
    unittest.main()
