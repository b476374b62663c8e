"""Running a notebook and publishing its report: kernels, interrupts, locks and the study's files."""

import asyncio
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import pandas as pd
import psutil
import pytest
import yaml
from filelock import SoftFileLock

import latentpower as lp
from helpers import patients, piloted
from latentpower import api, resources
from latentpower.interrupts import on_interrupt
from latentpower.running import build
from latentpower.running import publish as publishing
from latentpower.running.publish import publish
from latentpower.study.schema import Study
from running_helpers import COMMAND, notebook, results, text

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals, terminals or links")
SLOW_BAR = """
import time
from latentpower.progress import progress
with progress(2) as bar:
    time.sleep(1.2)
    bar.update(1)
"""
READS_BOTH = """
import pandas as pd
from latentpower.reporting import page
from latentpower.reporting.parameters import read_study
study = read_study(globals())
for key in ("pilot", "data"):
    frame = study.sources.frames.get(key)
    if {name!r} == "analysis" or key == "pilot":
        frame = pd.read_csv(study.sources.path(getattr(study, key).file)) if frame is None else frame
        page.record(**{{key: [len(frame), str(frame.site.dtype)]}})
page.title({name!r})
page.say(str(study.stated()))
page.provenance({name!r}, study.stated())
"""


@pytest.fixture
def stubs(tmp_path, monkeypatch):
    """In place of the shipped notebooks, quick ones that count the patients whom they can find."""
    folder = tmp_path / "stubs"
    folder.mkdir()
    defaults = "# Defaults\n" + "\n".join(f"{key} = None" for key in Study.model_fields)
    for name in ("design", "analysis"):
        notebook(folder / f"{name}.ipynb", READS_BOTH.format(name=name), defaults=defaults)
    monkeypatch.setattr(build, "NOTEBOOKS", folder)


def two_files(root, pilot="early/p.csv", data="late/d.csv"):
    design = piloted("c", "co-primary")
    for key, file, count in (("pilot", pilot, 40), ("data", data, 60)):
        design[key] = {"arm": "arm", "treated": 1, "file": str(root / file)}
        (root / file).parent.mkdir(exist_ok=True)
        patients(count).to_csv(root / file, index=False)
    return design


def files_in(folder):
    inputs = results(folder)["inputs"]
    return inputs["pilot"]["file"], inputs["data"]["file"]


@pytest.mark.parametrize("name", ["d.csv", "p.csv"])
def test_two_files_in_two_folders(name, stubs, tmp_path):
    out = tmp_path / "out"
    build.build_analysis(lp.load_study(two_files(tmp_path, data=f"late/{name}")), out)
    assert (results(out)["pilot"][0], results(out)["data"][0]) == (40, 60)
    assert files_in(out) == ("../early/p.csv", f"../late/{name}")
    for source in ("results.json", "report.ipynb"):
        again = tmp_path / "again" / source.replace(".", "-")
        lp.report(out / source, again)
        assert (results(again)["notebook"], results(again)["data"][0]) == ("analysis", 60)
        assert files_in(again) == ("../../early/p.csv", f"../../late/{name}")
    for file in [*out.iterdir(), *tmp_path.glob("again/*/*")]:
        assert tmp_path.name not in file.read_text("utf-8")


def test_a_dataframe_arrives_as_it_is(stubs, tmp_path):
    frame = patients(30).assign(site=lambda d: pd.Categorical(d.site), unused=[lambda: 0] * 30)
    build.build_analysis(lp.load_study(two_files(tmp_path), data=frame), tmp_path / "out")
    assert results(tmp_path / "out")["data"] == [30, "category"]
    assert files_in(tmp_path / "out") == ("../early/p.csv", None)


def test_only_an_analysis_needs_the_trials_data(stubs, tmp_path):
    design = two_files(tmp_path)
    shutil.rmtree(tmp_path / "late")
    lp.report(design, tmp_path / "out")
    assert files_in(tmp_path / "out") == ("../early/p.csv", "../late/d.csv")
    with pytest.raises(lp.StudyError, match="the data file .* was not found"):
        build.build_analysis(lp.load_study(design), tmp_path / "out")


def test_an_example_with_data_is_copied_and_analysed(stubs, tmp_path, monkeypatch):
    design = two_files(tmp_path)
    design["pilot"]["file"] = "../early/p.csv"
    design["data"]["file"] = "../late/d.csv"
    (tmp_path / "studies").mkdir()
    (tmp_path / "studies" / "trial.yaml").write_text(yaml.safe_dump(design))
    monkeypatch.setattr(resources, "DATA", tmp_path)
    monkeypatch.setattr(build, "STANDALONE", ())
    index = build.build_shipped(tmp_path / "reports", {}).read_text("utf-8")
    assert '<a href="trial/report.html">design</a>' in index
    assert '<a href="trial-analysis/report.html">analysis</a>' in index
    copy = lp.load_study(lp.new("trial", tmp_path / "mine" / "study.yaml"))
    assert (copy.pilot.file, copy.data.file) == ("p.csv", "d.csv")
    assert (tmp_path / "mine" / "d.csv").read_bytes() == (tmp_path / "late" / "d.csv").read_bytes()


def test_before_the_kernel_a_study_is_checked_and_its_pilot_is_not_read(tmp_path, monkeypatch):
    def started(*_):
        raise lp.StudyError("a kernel started")

    monkeypatch.setattr(build, "execute", started)
    (tmp_path / "empty.csv").touch()
    for changes, message in [
        ({"power": 80}, "power: 80"),
        ({"pilot.file": "absent.csv"}, "was not found"),
        ({"pilot.file": str(tmp_path / "empty.csv")}, "a kernel started"),
    ]:
        with pytest.raises(lp.StudyError, match=message):
            lp.report("periodontal", tmp_path / "out", **changes)


def test_the_notebooks_folder_lends_no_module_and_takes_no_cache(tmp_path, monkeypatch):
    (folder := tmp_path / "study").mkdir()
    (folder / "random.py").write_text("open('executed', 'w')")
    cell = "import latentpower as lp\nlp.simulate(lp.resources.examples()['composite'], 30, replicates=9, jobs=2)"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LATENTPOWER_CACHE", "cache")
    lp.report(notebook(folder / "mine.ipynb", cell), "out")
    assert sorted(file.name for file in folder.iterdir()) == ["mine.ipynb", "random.py"]
    assert list((tmp_path / "cache").iterdir())


def test_the_commands_workers_import_nothing_from_the_working_folder(tmp_path):
    (tmp_path / "random.py").write_text("open('executed', 'w')")
    words = ["simulate", resources.examples()["composite"], "--n", "30", "--replicates", "9", "--jobs", "2"]
    done = subprocess.run([sys.executable, "-P", *COMMAND[1:], *words], cwd=tmp_path, capture_output=True, check=False)
    assert (done.returncode, (tmp_path / "executed").exists()) == (0, False)


@posix
def test_reports_leave_no_descriptor_thread_or_process(tmp_path):
    def held():
        process = psutil.Process()
        return process.num_fds(), process.num_threads(), len(process.children())

    good = notebook(tmp_path / "good.ipynb", "1")
    lp.report(good, tmp_path / "out")
    before = held()
    lp.report(good, tmp_path / "out")
    for cell in ("1 / 0", "import os; os._exit(1)"):
        with pytest.raises(lp.StudyError):
            lp.report(notebook(tmp_path / "bad.ipynb", cell), tmp_path / "out")
    assert all(now <= then for now, then in zip(held(), before, strict=True)), (held(), before)


def wait_for(file):
    while not file.exists():
        time.sleep(0.05)


@posix
@pytest.mark.parametrize("first", ["", "signal.signal(signal.SIGINT, signal.SIG_IGN)"], ids=["obeyed", "ignored"])
def test_inside_an_event_loop_an_interrupt_stops_the_running_cell(first, tmp_path, monkeypatch):
    """As in Jupyter. The cell never ends by itself."""
    if first:
        monkeypatch.setattr("latentpower.running.kernel._GRACE_SECONDS", 0.5)
    endless = f"import signal, time\n{first}\nopen('begun', 'w').close()\nwhile True: time.sleep(0.1)"
    file = notebook(tmp_path / "mine.ipynb", endless)

    def interrupt():
        wait_for(tmp_path / "begun")
        os.kill(os.getpid(), signal.SIGINT)

    async def cell():
        with pytest.raises(KeyboardInterrupt):
            lp.report(file, tmp_path / "out")

    before = psutil.Process().children()
    threading.Thread(target=interrupt, daemon=True).start()
    asyncio.run(cell())
    assert set(psutil.Process().children()) <= set(before)
    assert not (tmp_path / "out").exists()


@posix
def test_a_terminal_sees_progress_and_ctrl_c_leaves_no_report_and_no_kernel(tmp_path):
    command = [*COMMAND, "report", "composite", "-o", tmp_path / "out", "--set", "replicates=1000000"]
    screen, terminal = os.openpty()
    with subprocess.Popen(command, stderr=terminal) as run:
        os.close(terminal)
        shown = b""
        try:
            while b"Simulating" not in shown:
                shown += os.read(screen, 1000)
            children = psutil.Process(run.pid).children(recursive=True)
        finally:
            run.send_signal(signal.SIGINT)
        with suppress(OSError):  # how Linux says that the other end has closed
            while more := os.read(screen, 1000):
                shown += more
    os.close(screen)
    psutil.wait_procs(children, timeout=5)
    assert (run.returncode, b"Traceback" in shown) == (130, False)
    assert children
    assert not [child for child in children if child.is_running() and child.status() != psutil.STATUS_ZOMBIE]
    assert not list(tmp_path.iterdir())


def test_a_log_gets_no_progress_bar_and_stdout_only_the_json(tmp_path):
    file = notebook(tmp_path / "mine.ipynb", SLOW_BAR, "import os\nos.write(1, b'noise')")
    done = subprocess.run([*COMMAND, "report", file, "-o", tmp_path, "--json"], capture_output=True, check=True)
    assert (json.loads(done.stdout), done.stderr) == ({"path": str(tmp_path / "report.html")}, b"")
    assert subprocess.run([sys.executable, "-c", SLOW_BAR], capture_output=True, check=True).stderr == b""


def test_a_users_own_sliders_become_a_still(tmp_path):
    cell = "from ipywidgets import interact\ninteract(lambda n: print('n is', n), n=3);"
    lp.report(notebook(tmp_path / "mine.ipynb", cell), tmp_path)
    assert "n is 3" in text(tmp_path)
    assert "IntSlider" not in text(tmp_path)


def test_analyse_passes_on_its_study_and_prints_only_its_result(tmp_path, monkeypatch, capfd):
    from latentpower.cli import main

    def analyse(study, output):
        print("from a library")
        os.write(1, b"from its C code")
        return output / study.data.file

    monkeypatch.setattr(api, "analyse", analyse, raising=False)
    (file := tmp_path / "study.json").write_text(json.dumps(two_files(tmp_path)))
    assert main(["analyse", str(file), "-o", "out", "--json"]) == 0
    assert json.loads(capfd.readouterr().out) == {"path": str(tmp_path / "late" / "d.csv")}


def test_set_keeps_text_as_typed():
    from latentpower.cli import _changes

    typed = {"title": "A: b", "pilot.file": "010", "data.file": "trial #2.csv"}
    assert _changes([f"{key}={value}" for key, value in typed.items()]) == typed


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_and_version_import_no_library(flag):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], flag], capture_output=True, text=True, check=True
    )
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert ("analyse" if flag == "--help" else f"latentpower {lp.__version__}") in done.stdout
    assert "argparse" in loaded
    assert not loaded & {"numpy", "pydantic", "yaml", "tqdm"}


def test_the_package_loads_its_parts_when_asked():
    script = "import latentpower as lp; print(lp.inputs.study.load_study is lp.load_study, hasattr(lp, 'mistyped'))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["True", "False"]
    assert set(lp.__all__) <= set(dir(lp))


@posix
@pytest.mark.parametrize("kind", ["old", "from the future", "a broken link"])
def test_a_stale_lock_is_broken(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(publishing, "_STALE_SECONDS", 0.2)
    lock = tmp_path / ".publishing.lock"
    if kind == "a broken link":
        lock.symlink_to(tmp_path / "nowhere")
    else:
        lock.touch()
        date = 0 if kind == "old" else time.time() + 1e6
        os.utime(lock, (date, date))
    publish(tmp_path, {"a.csv": b"1"})
    assert [file.name for file in tmp_path.iterdir()] == ["a.csv"]


def test_a_lock_that_holds_files_is_named_and_left(tmp_path, monkeypatch):
    monkeypatch.setattr(publishing, "_STALE_SECONDS", 0.2)
    (mine := tmp_path / ".publishing.lock" / "mine").mkdir(parents=True)
    with pytest.raises(lp.StudyError, match=r"\.publishing.*Delete it"):
        publish(tmp_path, {"a.csv": b"1"})
    assert mine.exists()


def test_ctrl_c_ends_the_wait_for_a_lock(tmp_path, monkeypatch):
    with SoftFileLock(tmp_path / ".publishing.lock"):
        monkeypatch.setattr(time, "sleep", lambda _: signal.raise_signal(signal.SIGINT))
        with on_interrupt(signal.default_int_handler), pytest.raises(KeyboardInterrupt):  # a background job ignores it
            publish(tmp_path, {"a.csv": b"1"})
        assert [file.name for file in tmp_path.iterdir()] == [".publishing.lock"]


def test_reports_that_finish_together_leave_one_whole(tmp_path):
    def files(name):
        return {name: b"1", "results.json": json.dumps({"format_version": 2, "tables": [name]}).encode()}

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(partial(publish, tmp_path), [files(f"{at}.csv") for at in range(12)]))
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == files(*results(tmp_path)["tables"])


@posix
def test_an_interrupt_stops_every_report_that_is_being_built(tmp_path, monkeypatch):
    def endless(name):
        cell = f"import time\nopen({str(tmp_path / name)!r}, 'w').close()\nwhile True: time.sleep(0.1)"
        return notebook(tmp_path / f"{name}.ipynb", cell)

    def interrupt():
        wait_for(tmp_path / "muse")
        wait_for(tmp_path / "simulations")
        os.kill(os.getpid(), signal.SIGINT)

    made = {name: endless(name) for name in build.STANDALONE}
    monkeypatch.setattr(build, "notebooks", lambda: made)
    monkeypatch.setattr(build, "cpu_count", lambda: 2)
    before = psutil.Process().children()
    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        build.build_shipped(tmp_path / "out", {})
    assert set(psutil.Process().children()) <= set(before)
    assert not (tmp_path / "out").exists()


def test_publishing_replaces_only_its_own_files_and_all_or_none(tmp_path, monkeypatch):
    def files(table):
        return {table: b"1", "results.json": json.dumps({"format_version": 1, "tables": [table]}).encode()}

    (tmp_path / "mine.csv").write_text("mine")
    publish(tmp_path, files("a.csv"))
    publish(tmp_path, files("b.csv"))
    with pytest.raises(lp.StudyError, match="would be lost"):
        publish(tmp_path, files("mine.csv"))
    move = Path.replace

    def stuck(source, target):
        if source.name == "c.csv":
            raise PermissionError
        return move(source, target)

    monkeypatch.setattr(Path, "replace", stuck)
    with pytest.raises(PermissionError):
        publish(tmp_path, files("c.csv"))
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == files("b.csv") | {"mine.csv": b"mine"}
