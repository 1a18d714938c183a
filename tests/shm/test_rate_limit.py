"""The rate limit of docs/examples/rate_limit.py, across forked workers."""
import concurrent.futures
import ctypes
import multiprocessing
import subprocess
import sys
import time
import unittest

import rate_limit

HOUR_MS = 3_600_000
PATIENCE_S = 60  # only so that a failure does not hang
SKIPPED = 77
UNSUPPORTED = 14


class RateLimitTest(unittest.TestCase):
    def test_the_limit_holds_exactly_across_workers_with_threads(self):
        workers, keys = 8, [b"a", b"b", b"c\0d", b"c\0e"]
        limit = rate_limit.RateLimit(1500, HOUR_MS)
        forking = multiprocessing.get_context("fork")
        start, results = forking.Barrier(workers), forking.Queue()

        def work():
            start.wait(PATIENCE_S)
            with concurrent.futures.ThreadPoolExecutor(2) as threads:
                answers = list(threads.map(limit.allows, keys * 250))
            results.put([key for key, allowed in zip(keys * 250, answers) if allowed])

        for _ in range(workers):
            forking.Process(target=work, daemon=True).start()
        allowed = [key for _ in range(workers) for key in results.get(timeout=PATIENCE_S)]
        self.assertEqual([allowed.count(key) for key in keys], [1500] * len(keys))
        self.assertFalse(limit.allows(b"a"))
        self.assertTrue(limit.allows(b"another"))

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
    if rate_limit.telru.telru_shm_create(ctypes.c_void_p(), 1 << 20, None) == UNSUPPORTED:
        print("skipped: this build or platform cannot share a cache among processes")
        sys.exit(SKIPPED)
    unittest.main()
