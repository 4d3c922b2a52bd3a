import os

import pytest
from hypothesis import settings

from coordinator_broker.broker import embedded_broker
from tests.support import EXCUSED_SKIPS, SHARED

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("needs the reference data in ../shared")
    return SHARED


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _refuse_skip((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _refuse_skip((yield))


def _refuse_skip(report):
    """CI installs every tool, so there a skip would hide a test that never ran."""
    if report.skipped and os.environ.get("COMMONWATT_NO_SKIPS"):
        reason = str(report.longrepr)
        if not any(excuse in reason for excuse in EXCUSED_SKIPS):
            report.outcome, report.longrepr = "failed", f"a skip is not allowed in CI: {reason}"
    return report


@pytest.fixture(scope="session")
def broker_url():
    with embedded_broker() as broker:
        yield broker.url
