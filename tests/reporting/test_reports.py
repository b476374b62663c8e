import csv
import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor

import docx
import nbformat
import pandas as pd
import pytest

import latentpower as lp
from helpers import ROOT, binary, continuous, ordinal, patients, piloted, study
from latentpower.resources import PACKAGE, examples, fingerprint
from latentpower.running.build import shipped
from latentpower.study.loading import RESULTS_FORMAT
from running_helpers import COMMAND, RELEASED, STORED, papermill, results, text

HOSTILE = '=1+1 <img src=x onerror="alert(1)"> **b** $x^$ {{7*7}}'


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """A report with hostile names, in an awkward folder, on a machine whose `python3` kernel is broken."""
    root = tmp_path_factory.mktemp("é {0} x")
    (kernel := root / "kernels" / "python3").mkdir(parents=True)
    (kernel / "kernel.json").write_text(json.dumps({"argv": ["false"], "display_name": "x", "language": "python"}))
    for module in ("seaborn", "random"):
        (root / f"{module}.py").write_text("raise SystemExit")
    patients().to_csv(root / "pilot.csv", index=False)
    design = piloted(c={"name": HOSTILE, "column": "c"}) | {"title": "</title><script>alert(1)</script>", "power": 0.85}
    design["pilot"]["file"] = str(root / "pilot.csv")
    (root / "study.json").write_text(json.dumps(design | {"replicates": 100, "vary": {"correlation": [-0.9, 0.1]}}))
    done = subprocess.run(
        [*COMMAND, "report", root / "study.json", "-o", root / "out {x}"],
        env=os.environ | {"JUPYTER_PATH": str(root)},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    assert [line for line in done.stderr.splitlines() if not line.startswith("warning: ")] == []
    return root / "out {x}"


def opened(browser, folder, width):
    page, requests = browser.new_page(viewport={"width": width, "height": 800}, offline=True, bypass_csp=True), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((folder / "report.html").as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    return page


def unzipped(file):
    with zipfile.ZipFile(file) as archive:
        return "".join(archive.read(name).decode("utf-8", "replace") for name in archive.namelist())


def test_a_report_holds_the_answer_and_no_path_or_patient(built):
    size, stored = lp.sample_size(built.parent / "study.json"), results(built)
    assert (stored["n_enrol"], stored["format_version"], stored["seed"]) == (size.n_enrol, RESULTS_FORMAT, 20191211)
    assert f"Enrol {size.n_enrol} patients" in text(built)
    assert "target power of 85%" in text(built)
    assert "impossible" in text(built)
    for file in built.iterdir():
        content = unzipped(file) if file.suffix == ".docx" else file.read_text("utf-8")
        assert not any(private in content for private in (built.parents[1].name, sys.prefix, str(patients().c[7])[:9]))


def test_hostile_names_stay_text(built, browser):
    page = opened(browser, built, 360)
    assert page.title() == page.inner_text("h1") == "</title><script>alert(1)</script>"
    assert HOSTILE in page.inner_text("table")
    assert page.locator("body script, [onerror]").count() == 0
    assert page.locator("script").all_text_contents() == [(PACKAGE / "running" / "what_if.js").read_text("utf-8")]
    assert page.inner_text("[data-show=enrol]") == str(results(built)["n_enrol"])
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    cells = [
        cell
        for file in built.glob("*.csv")
        for row in csv.reader(file.read_text("utf-8-sig").splitlines())
        for cell in row
    ]
    assert f"'{HOSTILE}" in cells
    assert not any(cell.startswith("=") for cell in cells)


def test_the_word_file_holds_what_the_report_shows(built, browser):
    page, document = opened(browser, built, 1200), docx.Document(built / "protocol.docx")
    assert page.get_attribute("a:text('protocol.docx')", "href") == "protocol.docx"
    assert document.paragraphs[0].text == page.title()
    body = [paragraph.text for paragraph in document.paragraphs if paragraph.style.name == "Body Text"]
    assert body[:4] == page.locator("blockquote p").all_text_contents()
    in_html = page.evaluate(
        "[...document.querySelectorAll('table')].map(t => [...t.rows].map(r => [...r.cells].map(c => c.textContent)))"
    )
    in_word = [[[cell.text for cell in row.cells] for row in table.rows] for table in document.tables]
    assert [table[0][0] for table in in_word] == ["Outcome", "", "Assumption"]
    assert all(table in in_html for table in in_word)
    assert in_word[0][1][0] == HOSTILE
    assert len(document.inline_shapes) == 2


def test_results_json_rebuilds_the_same_numbers_side_by_side(built):
    folders = [built.with_name(name) for name in ("again", "other")]
    with ThreadPoolExecutor() as pool:
        list(
            pool.map(
                lambda folder, keys: lp.report(built / "results.json", folder, **keys), folders, [{}, {"power": 0.9}]
            )
        )
    assert results(folders[0]) == results(built)
    assert (folders[0] / "protocol.docx").read_bytes() == (built / "protocol.docx").read_bytes()
    assert results(folders[1])["n_enrol"] > results(built)["n_enrol"]


def test_the_reports_own_notebook_keeps_its_study(built, cli):
    folder = built.with_name("rerun")
    assert cli("report", built / "report.ipynb", "-o", folder, "--set", "replicates=50")[0] == 0
    assert results(folder)["inputs"] == results(built)["inputs"] | {"replicates": 50}


def test_a_study_with_no_size_is_one_message_from_the_notebook(cli, tmp_path):
    status, out, err = cli("report", "composite", "-o", tmp_path / "out", "--set", "risk_difference=0.99")
    assert (status, out) == (2, "")
    assert err == cli("size", examples()["composite"], "--set", "risk_difference=0.99")[2]
    assert not (tmp_path / "out").exists()


def test_a_changed_pilot_is_noticed(built, tmp_path):
    shutil.copytree(built, tmp_path / "out")
    patients(seed=2).to_csv(tmp_path / "pilot.csv")
    with pytest.raises(lp.StudyError, match="has changed"):
        lp.fit(tmp_path / "out" / "results.json")


def test_a_failed_run_leaves_the_earlier_report(built, cli, tmp_path):
    before = {file.name: file.read_bytes() for file in built.iterdir()}
    nbformat.write(
        nbformat.v4.new_notebook(
            cells=[nbformat.v4.new_code_cell("1 / 0")], metadata=nbformat.read(built / "report.ipynb", 4).metadata
        ),
        broken := tmp_path / "broken.ipynb",
    )
    assert cli("report", "composite", "-o", built, "--set", "power=80")[0] == 2
    assert "ZeroDivisionError" in cli("report", broken, "-o", built)[2]
    assert {file.name: file.read_bytes() for file in built.iterdir()} == before


@pytest.mark.parametrize(
    ("design", "phrase"),
    [
        ({"endpoint": "composite", "variance": 0.05, "risk_difference": 0.2}, "describes no outcomes"),
        (study("co-primary", binary(control=0.8), method="nominal", replicates=200), "The test reaches the target"),
        (
            study(
                "multiple-primary",
                ordinal(margin=0.1),
                *map(binary, "bdef"),
                method="standard",
                at_least=2,
                replicates=50,
            ),
            "Brunner",
        ),
    ],
    ids=["variance only", "broken promise", "five discrete"],
)
def test_other_kinds_of_design(design, phrase, tmp_path):
    lp.report(design, tmp_path)
    assert phrase in text(tmp_path)
    assert f"Enrol {lp.sample_size(design).n_enrol} patients" in text(tmp_path)


def test_a_simulated_size_is_one_number_throughout(tmp_path):
    design = study("co-primary", continuous(effect=1), binary(control=0.03, effect=0.9), method="standard", dropout=0.1)
    size = lp.sample_size(design)
    lp.report(design, tmp_path, replicates=200)
    assert results(tmp_path)["n_enrol"] == size.n_enrol
    for phrase in (
        f"Enrol {size.n_enrol} patients",
        f"{size.n_enrol} patients will be enrolled",
        "settled by simulation",
    ):
        assert phrase in text(tmp_path)


def test_a_result_of_format_1_rebuilds_with_its_size_and_every_key(tmp_path):
    file = ROOT / "tests" / "stored" / "1" / "composite" / "results.json"
    lp.report(file, tmp_path, replicates=50)
    before, after = results(file.parent), results(tmp_path)
    assert after["n_enrol"] == before["n_enrol"] == 198
    assert set(before) <= set(after)
    assert set(before["tables"]) <= set(after["tables"])
    for table in ("simulation", "sensitivity"):
        assert set(before[table][0]) <= set(after[table][0])


def test_a_blinded_report_estimates_nothing_by_arm(tmp_path):
    design = piloted("cb", c={"effect": 0.4}, b={"effect": 0.4}) | {"pilot": {"blinded": True}, "replicates": 20}
    lp.report(design, tmp_path, pilot=patients().drop(columns="arm"))
    fit = results(tmp_path)["fit"]
    assert (fit["effects"], list(fit["measures"]), list(fit["arms"])) == ({}, ["response"], ["all"])
    assert "blind to treatment" in text(tmp_path)


def test_an_analysis_report_holds_the_verdict_and_rebuilds(tmp_path):
    patients().to_csv(tmp_path / "trial.csv", index=False)
    design = study("co-primary", data={"file": str(tmp_path / "trial.csv"), "arm": "arm", "treated": 1})
    found = lp.analyse(design, output=tmp_path / "out")
    stored = results(tmp_path / "out")["tests"]
    assert stored == {name: pytest.approx(test) for name, test in found.tests.items()}
    assert ("The trial succeeded" in text(tmp_path / "out")) == found.success
    lp.report(tmp_path / "out" / "results.json", tmp_path / "again")
    assert results(tmp_path / "again") == results(tmp_path / "out")


def test_a_dataframe_pilot(tmp_path):
    data = patients().assign(site=lambda d: pd.Categorical(d.site.map({"north": 1, "south": 2, "west": 3})))
    design = piloted("d", "co-primary", d={"covariates": ["site"]}) | {"replicates": 20}
    lp.report(design, tmp_path, pilot=data)
    assert results(tmp_path)["fit"]["loglik"] == pytest.approx(lp.fit(design, data).loglik)


def test_plain_papermill_takes_a_study_file(tmp_path):
    (file := tmp_path / "study.yaml").write_text(json.dumps(study("co-primary", continuous(effect=0.5), replicates=20)))
    assert papermill(ROOT / "notebooks" / "design.ipynb", tmp_path, "-f", file).returncode == 0
    assert "Enrol 128 patients" in (tmp_path / "out.ipynb").read_text("utf-8")


@pytest.mark.parametrize(
    ("release", "endpoint"), [("8870590", "composite"), ("8870590", "multiple-primary"), ("9968d71", "composite")]
)
def test_a_design_notebook_that_a_user_copied_out_still_runs(release, endpoint, tmp_path):
    design = study(endpoint, continuous(), binary(), replicates=20)
    lp.report(RELEASED / release / "design.ipynb", tmp_path, **design)
    assert f"Enrol {lp.sample_size(design).n_enrol} patients" in text(tmp_path)
    assert results(tmp_path)["notebook"] == "design"


def test_an_analysis_notebook_that_a_user_copied_out_still_runs(tmp_path):
    patients().to_csv(tmp_path / "trial.csv", index=False)
    design = study("co-primary", data={"file": str(tmp_path / "trial.csv"), "arm": "arm", "treated": 1})
    lp.report(RELEASED / "9968d71" / "analysis.ipynb", tmp_path / "out", **design)
    assert results(tmp_path / "out")["success"] == lp.analyse(design).success
    assert "Each treatment effect is tested by its Wald statistic" in text(tmp_path / "out")


def test_a_copied_notebook_records_a_pilot_in_a_subfolder(tmp_path):
    (tmp_path / "sub").mkdir()
    patients().to_csv(tmp_path / "sub" / "pilot.csv", index=False)
    design = piloted("c", "co-primary") | {"replicates": 20}
    design["pilot"]["file"] = "sub/pilot.csv"
    lp.report(shutil.copy(STORED / "design.ipynb", tmp_path), tmp_path / "out", **design)
    assert results(tmp_path / "out")["inputs"]["pilot"]["file"] == "../sub/pilot.csv"
    assert lp.fit(tmp_path / "out" / "results.json").n_used == 200


def test_plain_papermill_refuses_a_mistyped_parameter(tmp_path):
    done = papermill(ROOT / "notebooks" / "design.ipynb", tmp_path, "-p", "replicate", "5")
    assert done.returncode != 0
    assert "Did you mean 'replicates'" in done.stderr


@pytest.mark.parametrize("name", shipped())
def test_committed_reports_match_the_code_and_are_fit_to_send(name, browser):
    folder = ROOT / "reports" / name
    assert results(folder)["fingerprint"] == fingerprint(), "run `make reports`"
    assert f'href="{name}/report.html"' in (ROOT / "reports" / "index.html").read_text("utf-8")
    assert (folder / "report.html").stat().st_size < 3e6
    assert not re.search(r"\bnan\b|Warning:|\$|site-packages", text(folder))
    for width, media in ((1200, "screen"), (360, "screen"), (688, "print")):  # A4, less its margins
        page = opened(browser, folder, width)
        page.emulate_media(media=media)
        assert page.evaluate("document.documentElement.scrollWidth") == width
        assert page.evaluate("[...document.images].every(image => image.naturalWidth && image.alt.length > 20)")
        assert page.locator("nav a").count() == page.locator("h2").count() > 3
        assert page.evaluate("[...document.querySelectorAll('.scroll')].every(b => b.scrollWidth <= b.clientWidth)")
