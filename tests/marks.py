import pytest

# What an earlier test's servers left behind may be collected at any time, and is no fault of the code under test.
NO_WARNINGS = pytest.mark.filterwarnings(
    "error",
    "ignore::ResourceWarning",
    "ignore::pytest.PytestUnraisableExceptionWarning",
    "ignore::pytest.PytestUnhandledThreadExceptionWarning",
)
