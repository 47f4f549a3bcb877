import shutil
from contextlib import closing, contextmanager

import pytest

from tests.analysis.recorded import PATIENCE_S
from tests.support import need_system_package


@pytest.fixture(scope="module")
def open_page():
    """Opens a URL in a tab that must raise no error or dialog, and fetch from nowhere else."""
    from playwright.sync_api import sync_playwright

    path = shutil.which("chromium") or shutil.which("chromium-browser")
    need_system_package(path, "chromium")

    @contextmanager
    def opened(url):
        trouble, requests = [], []
        with closing(chromium.new_page(viewport={"width": 1280, "height": 760})) as tab:
            tab.set_default_timeout(PATIENCE_S * 1000)
            tab.on("pageerror", lambda error: trouble.append(error))
            tab.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
            tab.on("request", lambda request: requests.append(request.url))
            tab.goto(url)
            yield tab
        assert not trouble
        assert requests and all(request.startswith(url) for request in requests)

    with sync_playwright() as driver:
        chromium = driver.chromium.launch(executable_path=path)
        yield opened
        chromium.close()
