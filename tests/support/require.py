"""Outside programs that some tests need."""

import os

import pytest


def require(found, reason):
    """Returns `found`. If it is false the test is skipped, or fails where CI=true."""
    __tracebackhide__ = True
    if found:
        return found
    if os.environ.get("CI", "").lower() == "true":
        pytest.fail(f"{reason} (with CI=true this is not skipped)", pytrace=False)
    pytest.skip(reason)
