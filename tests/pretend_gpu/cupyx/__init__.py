from contextlib import contextmanager

from cupy._driver import thread


@contextmanager
def errstate(*, linalg):
    """It holds for this thread alone."""
    before, thread.linalg = thread.linalg, linalg
    try:
        yield
    finally:
        thread.linalg = before
