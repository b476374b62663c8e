"""Small notebooks, and what their reports hold."""

import json
import re
import sys

import nbformat

COMMAND = [sys.executable, "-m", "latentpower"]


def results(folder):
    return json.loads((folder / "results.json").read_text("utf-8"))


def html(folder):
    return (folder / "report.html").read_text("utf-8")


def text(folder):
    return re.sub(r"<[^>]+>", " ", html(folder))


def notebook(file, *cells, defaults=None):
    """Write a notebook of these code cells, below a cell of parameters if it has `defaults`."""
    made = [nbformat.v4.new_code_cell(source) for source in cells]
    if defaults is not None:
        made.insert(0, nbformat.v4.new_code_cell(defaults, metadata={"tags": ["parameters"]}))
    nbformat.write(nbformat.v4.new_notebook(cells=made), file)
    return file
