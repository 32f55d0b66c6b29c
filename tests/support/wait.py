"""Waiting on a condition, in place of sleeping."""

import time
import traceback


def wait_for(condition, timeout=60, *, interval=0.05):
    """Returns the first true value of `condition()`.

    A condition may also assert: the last AssertionError then explains the time-out.
    """
    __tracebackhide__ = True
    deadline = time.monotonic() + timeout
    while True:
        try:
            value = condition()
            if value:
                return value
            last = f"it gave {value!r}"
        except AssertionError as error:
            line = traceback.extract_tb(error.__traceback__)[-1]
            last = f"{error} ({line.filename}:{line.lineno}: {line.line})"
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout} s for {_describe(condition)}: {last}")
        time.sleep(interval)


def _describe(condition):
    code = getattr(condition, "__code__", None)
    return f"{code.co_qualname} at line {code.co_firstlineno}" if code else repr(condition)
