"""A mark for tests in which any warning is a failure."""

import pytest

# The collector may close what an earlier test left open, and that is no fault of this one.
no_warnings = pytest.mark.filterwarnings("error", "ignore::pytest.PytestUnraisableExceptionWarning")
