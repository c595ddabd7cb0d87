import os

import pytest


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """With ZOO_NO_SKIPS set, as in CI, a test that skips for want of data fails."""
    report = yield
    if report.skipped and os.environ.get("ZOO_NO_SKIPS") and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"ZOO_NO_SKIPS is set, and this test skipped: {report.longrepr[-1]}"
    return report
