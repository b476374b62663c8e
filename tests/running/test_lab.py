"""The library inside Jupyter: a real kernel, and a real JupyterLab started on the loopback address."""

import json
import os
import secrets
import subprocess
import sys
import time
from pathlib import Path

import pytest
from jupyter_client.manager import start_new_kernel
from playwright.sync_api import expect

import latentpower as lp

PATIENCE = 300_000  # milliseconds


@pytest.fixture
def lab(tmp_path):
    """The address at which it shows a copy of a lesson."""
    lp.new("lesson-2", tmp_path / "lesson.ipynb")
    token = secrets.token_hex()
    folders = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    environment = os.environ | dict.fromkeys(folders, str(tmp_path / "home")) | {"JUPYTER_TOKEN": token}
    environment["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    options = ["--no-browser", "--allow-root", "--ip=127.0.0.1", "--expose-app-in-browser"]
    offline = [
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    command = [sys.executable, "-m", "jupyterlab", *options, *offline]
    with subprocess.Popen(command, cwd=tmp_path, env=environment) as server:
        try:
            record = tmp_path / "home" / f"jpserver-{server.pid}.json"
            while not (record.exists() and record.stat().st_size):
                assert server.poll() is None
                time.sleep(0.1)
            yield f"{json.loads(record.read_text())['url']}lab/tree/lesson.ipynb?token={token}"
        finally:
            server.terminate()


def test_a_slider_redraws_the_lessons_figure(lab, browser):
    page = browser.new_page(viewport={"width": 1200, "height": 12000})  # Jupyter draws only the cells in sight
    page.set_default_timeout(PATIENCE)
    page.goto(lab)
    page.wait_for_function("window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status == 'idle'")
    page.evaluate("window.jupyterapp.commands.execute('notebook:run-all-cells').then(() => null)")
    picture = page.locator(".widget-html figure").first
    expect(picture).to_contain_text("effect 0.4, correlation 0.5", timeout=PATIENCE)
    before = picture.locator("img").get_attribute("src")
    page.locator(".noUi-handle").first.press("ArrowRight")
    expect(picture).to_contain_text("effect 0.45, correlation 0.5", timeout=PATIENCE)
    assert picture.locator("img").get_attribute("src") != before
    assert picture.locator("img").evaluate("image => image.decode().then(() => image.naturalWidth)") > 0


def test_in_jupyter_a_figure_shows_itself_and_only_a_person_gets_progress(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("JUPYTER_DATA_DIR", str(tmp_path))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    kernel, client = start_new_kernel(startup_timeout=PATIENCE / 1000)

    def shown(cell, **options):
        messages = []
        client.execute_interactive(cell, output_hook=messages.append, **options)
        return [message["content"]["data"] for message in messages if "data" in message["content"]]

    try:
        ask = "from latentpower.progress import watched\nwatched()"
        assert shown(ask, allow_stdin=True) == [{"text/plain": "True"}]
        assert shown(ask, allow_stdin=False) == [{"text/plain": "False"}]
        assert "image/png" in shown("from latentpower.reporting import plots\nplots.panel()[0]")[0]
        assert "image/png" in shown("import matplotlib.pyplot as plt\nplt.plot([1]);")[0]
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)
