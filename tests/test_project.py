"""The package as it is installed, and the files that must agree with it."""

import doctest
import json
import re
import shlex
import subprocess
import sys
import tomllib
import venv

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import latentpower as lp
from helpers import ROOT
from latentpower.running.parameters import assigned
from latentpower.study import loading
from latentpower.study.schema import Outcome, Pilot, Study

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_conda_and_the_lock_file_follow_pyproject():
    conda = yaml.safe_load((ROOT / "environment.yml").read_text("utf-8"))["dependencies"]
    wanted = [
        f"python{PROJECT['requires-python']}",
        "pip",
        *PROJECT["dependencies"],
        *PROJECT["optional-dependencies"]["lab"],
    ]
    from_pip = [entry for entry in conda.pop()["pip"] if not entry.startswith("-")]
    assert sorted(conda + from_pip) == sorted(wanted)
    pins = re.findall(r"(?m)^([\w.-]+)==(\S+)", (ROOT / "requirements.lock").read_text("utf-8"))
    for requirement in map(Requirement, sum(PROJECT["optional-dependencies"].values(), PROJECT["dependencies"])):
        versions = [version for name, version in pins if name == canonicalize_name(requirement.name)]
        assert versions
        assert all(version in requirement.specifier for version in versions)


def test_notebooks_have_no_outputs_and_the_design_takes_every_key():
    cells = {path.stem: json.loads(path.read_text("utf-8"))["cells"] for path in (ROOT / "notebooks").glob("*.ipynb")}
    assert not any(cell.get("outputs") for notebook in cells.values() for cell in notebook)
    for name in ("design", "analysis"):
        assert assigned("".join(cells[name][0]["source"])) == list(Study.model_fields)


def test_every_key_is_documented():
    page = "".join((ROOT / "docs" / name).read_text("utf-8") for name in ("study-file.md", "data-files.md"))
    assert [key for keys in (Study, Outcome, Pilot) for key in keys.model_fields if f"`{key}`" not in page] == []


def test_docstring_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [name for name in lp.__all__[2:] if ">>>" not in getattr(lp, name).__doc__] == []
    for module in (lp.api, loading):
        failed, tried = doctest.testmod(module)
        assert (failed, tried > 0) == (0, True)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search("```(yaml|console|python)", page.read_text("utf-8"))],
    ids=lambda page: page.name,
)
def test_examples_in_the_docs(page, cli, tmp_path, monkeypatch):
    """A YAML block is saved under the name in its first line; commands and Python then run on it, in order."""
    monkeypatch.chdir(tmp_path)
    for language, block in re.findall(r"(?s)```(yaml|console|python)\n(.*?)```", page.read_text("utf-8")):
        if language == "yaml":
            (file := tmp_path / block.split()[1]).write_text(block, "utf-8")
            assert lp.power(file, 100).power > 0.025
        elif language == "python":
            assert (
                doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(block, {}, page.name, None, 0)).failed
                == 0
            )
        else:
            for command, shown in re.findall(r"(?m)^\$ latentpower (.*)\n((?:[^$].*\n)*)", block):
                status, out, _ = cli(*shlex.split(command))
                assert status == 0
                assert doctest.OutputChecker().check_output(shown or "...", out, doctest.ELLIPSIS), out


def test_links_in_the_docs():
    links = [
        page.parent / link for page in PAGES for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    ]
    assert [link for link in links if not link.exists()] == []


def test_the_wheel_works_in_a_new_environment(tmp_path):
    home = tmp_path / "my {é} place"
    venv.create(home / "env", with_pip=True)
    scripts = home / "env" / ("Scripts" if sys.platform == "win32" else "bin")

    def run(*command):
        return subprocess.run(command, cwd=home, check=True, capture_output=True, text=True).stdout

    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
    run(
        scripts / "python",
        "-m",
        "pip",
        "install",
        "--no-compile",
        "--constraint",
        ROOT / "requirements.lock",
        *tmp_path.glob("*.whl"),
    )
    run(scripts / "latentpower", "new", "composite", "study.yaml")
    for source in ("study.yaml", "lesson-5"):
        path = run(scripts / "latentpower", "report", source, "--set", "replicates=50").strip()
        assert "<h1>" in (home / path).read_text("utf-8")
    built = json.loads((home / "reports" / "study" / "results.json").read_text("utf-8"))
    assert built["fingerprint"] == lp.resources.fingerprint()  # so the wheel carries every notebook and data file
