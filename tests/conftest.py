import os
import shutil

import pytest
from threadpoolctl import threadpool_limits

# No test may find real credentials, or look for them on a metadata service.
for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
    del os.environ[name]
os.environ.update(
    AWS_ACCESS_KEY_ID="dummy-key-id",
    AWS_SECRET_ACCESS_KEY="dummy-secret-key",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_EC2_METADATA_DISABLED="true",
    AWS_CONFIG_FILE=os.devnull,
    AWS_SHARED_CREDENTIALS_FILE=os.devnull,
)
threadpool_limits(1)


@pytest.fixture(scope="session")
def client():
    """One worker process, shared by the tests that only need a workflow to run."""
    from upwave.engine.cluster.backends import connect
    from upwave.workflow.cluster import Cluster

    with connect(Cluster(workers=1, dashboard=False), ".") as connected:
        yield connected


@pytest.fixture(scope="module")
def browser():
    """The system's Chromium, or else Playwright's own."""
    from playwright.sync_api import sync_playwright

    found = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=found, chromium_sandbox=os.geteuid() != 0
        )
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    with browser.new_page(viewport={"width": 1400, "height": 1000}) as opened:
        yield opened
