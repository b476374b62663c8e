import os
import shutil

import pytest

from latentpower.cli import main


@pytest.fixture(autouse=True, scope="session")
def no_cache():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LATENTPOWER_CACHE", "off")
        yield


@pytest.fixture
def cli(capsys):
    """Run the command; get its status, standard output and standard error."""
    return lambda *words: (main([str(word) for word in words]), *capsys.readouterr())


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not path and not os.environ.get("CI"):
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-background-networking"])
