"""Small notebooks, and what their reports hold."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import nbformat

COMMAND = [sys.executable, "-m", "latentpower"]
RELEASED = Path(__file__).parent / "stored" / "notebooks"  # as each release copied them out; never edited
STORED = RELEASED / "8870590"


def results(folder):
    return json.loads((folder / "results.json").read_text("utf-8"))


def html(folder):
    return (folder / "report.html").read_text("utf-8")


def text(folder):
    return re.sub(r"(?s)<script.*?</script>|<[^>]+>", " ", html(folder))


def notebook(file, *cells, defaults=None):
    """Write a notebook of these code cells, below a cell of parameters if it has `defaults`."""
    made = [nbformat.v4.new_code_cell(source) for source in cells]
    if defaults is not None:
        made.insert(0, nbformat.v4.new_code_cell(defaults, metadata={"tags": ["parameters"]}))
    nbformat.write(nbformat.v4.new_notebook(cells=made), file)
    return file


def papermill(notebook, folder, *words):
    command = [
        sys.executable,
        "-m",
        "papermill",
        notebook,
        folder / "out.ipynb",
        *words,
    ]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return subprocess.run(command, env=os.environ | {"PATH": path}, capture_output=True, text=True, check=False)
