"""Nothing of the machine reaches a report, and papermill's own reading of YAML does not reach a study."""

import json
import os
import stat
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest

import latentpower as lp
from helpers import continuous, study
from latentpower.reporting import page
from latentpower.running.publish import publish
from latentpower.study.schema import Study
from running_helpers import COMMAND, notebook, papermill, results, text

KEYS = "# Defaults\n" + "\n".join(f"{key} = None" for key in Study.model_fields)
READ = "from latentpower.running.parameters import read_study\nstudy = read_study(globals())\n"


def test_a_report_is_the_same_bytes_whatever_the_users_settings(tmp_path):
    (tmp_path / "word.txt").write_text("é", "utf-8")
    cell = "import warnings\nwarnings.warn('mind')\nassert print(open('word.txt').read(), 'meddled' in dir()) is None"
    file = notebook(tmp_path / "mine.ipynb", cell, defaults="x = 0")
    lp.report(file, tmp_path / "plain", x=1)
    assert "é False" in text(tmp_path / "plain")

    meddling = "import os\nos.chdir('..')\nmeddled = True"
    for name, content in {
        "startup.py": meddling,
        "ipython/profile_default/startup/00.py": meddling,
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    settings = {
        "PYTHONSTARTUP": str(tmp_path / "startup.py"),
        "IPYTHONDIR": str(tmp_path / "ipython"),
        "PYTHONWARNINGS": "error::UserWarning",
        "LC_ALL": "C",
        "PYTHONUTF8": "0",
    }
    command = [*COMMAND, "report", file, "-o", tmp_path / "other", "--set", "x=1"]
    subprocess.run(command, env=os.environ | settings, check=True)
    for made in (tmp_path / "plain").iterdir():
        assert (tmp_path / "other" / made.name).read_bytes() == made.read_bytes()


def test_a_cell_tagged_as_raising_shows_its_error_and_the_rest_runs(tmp_path):
    mine = nbformat.read(notebook(tmp_path / "mine.ipynb", "1 / 0", "print('the end')"), 4)
    mine.cells[0].metadata.tags = ["raises-exception"]
    nbformat.write(mine, tmp_path / "mine.ipynb")
    lp.report(tmp_path / "mine.ipynb", tmp_path)
    assert "ZeroDivisionError: division by zero" in text(tmp_path)
    assert "the end" in text(tmp_path)


def test_plain_papermill_gives_a_study_as_it_was_typed(tmp_path):
    (file := tmp_path / "study.yaml").write_text(
        "endpoint: co-primary\nseed: 010\noutcomes:\n- {name: 3.10, type: continuous, effect: 6, sd: 020}"
    )
    mine = notebook(tmp_path / "mine.ipynb", READ + "print(study.model_dump_json())", defaults=KEYS)
    done = papermill(
        mine, tmp_path, "-k", "python3", "-l", "python", "-f", file, "-y", "allocation: 3:2", "-p", "seed", "5"
    )
    assert done.returncode == 0, done.stderr
    read = json.loads(nbformat.read(tmp_path / "out.ipynb", 4).cells[-1].outputs[0].text)
    (outcome,) = read["outcomes"]
    assert (outcome["name"], outcome["sd"], read["allocation"], read["seed"]) == ("3.10", 20, "3:2", 5)


def test_set_gives_a_notebook_names_as_typed_and_numbers_as_numbers(cli, tmp_path):
    mine = notebook(tmp_path / "mine.ipynb", READ + "print(study.outcomes[0].name, power / 2)", defaults=KEYS)
    outcomes = "outcomes=[{name: 3.10, type: continuous, effect: 1, sd: 2}]"
    cli("report", mine, "-o", tmp_path, "--set", "endpoint=co-primary", "--set", outcomes, "--set", "power=0.80")
    assert "3.10 0.4" in text(tmp_path)
    assert results(tmp_path)["tables"] == []


def test_figures_are_stored_without_their_last_bits_and_inputs_with_them(monkeypatch):
    def stored(value):
        kept = []
        monkeypatch.setattr(page, "display", lambda _, metadata, **__: kept.append(metadata["latentpower"]))
        frame = pd.DataFrame({"x": [value, value * 1e-30], "n": [12345678, 1]})
        page.table("t", frame, "")
        page.record(rows=frame, inputs={"ratio": 2 / 3})
        return kept

    table, record = stored(1 / 3)
    assert [table, record] == stored(1 / 3 + 1e-13)
    assert table["tables"]["t"] == "x,n\n0.3333333,12345678\n3.333333e-31,1\n"
    assert record["results"]["inputs"] == {"ratio": 2 / 3}


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
def test_files_are_drafted_in_a_folder_as_open_as_the_reports(tmp_path, monkeypatch):
    """On Windows a file keeps the permissions of the folder in which it was made."""
    modes = set()
    write = Path.write_bytes

    def watched(file, content):
        modes.add(stat.S_IMODE(file.parent.stat().st_mode))
        write(file, content)

    monkeypatch.setattr(Path, "write_bytes", watched)
    publish(tmp_path / "out", {"a.csv": b"1"})
    assert modes == {stat.S_IMODE((tmp_path / "out").stat().st_mode)}


def test_a_dashboards_address_is_refused_and_the_schedulers_works(cli, tmp_path):
    distributed = pytest.importorskip("distributed")
    (file := tmp_path / "study.json").write_text(json.dumps(study("co-primary", continuous(), replicates=20)))
    words = ["simulate", file, "--n", 40, "--json"]
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster:
        address = cluster.scheduler_address
        status, out, err = cli(*words, "--scheduler", address.replace("tcp", "http"))
        assert (status, out, err.count("\n"), "tcp://" in err) == (2, "", 1, True)
        assert cli(*words, "--scheduler", address)[1] == cli(*words, "--jobs", 1)[1]
