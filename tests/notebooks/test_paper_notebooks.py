"""The MUSE report and the simulation report."""

import re
from html import unescape

import pandas as pd
import pytest

import latentpower as lp
from helpers import ROOT
from latentpower_notebooks.paper import printed
from running_helpers import RELEASED, html, papermill, results, text

FEW_SCENARIOS = {"components": [4], "drivers": ["Y1 Y2 Y4"], "correlation": ["000LLL"], "risk_difference": [0.12]}
ONE_ROW = {"sledai_variances": [18], "pga_variances": [0.35]}
NO_RARE_EVENTS = {"control": [4.42, 1.01, 0.5, 0.38]}  # whose sizes would be settled by simulation


def lead(folder):
    """What the index page shows."""
    return re.search(r'<p class="lead">(.*?)</p>', html(folder))[1]


@pytest.fixture(scope="module")
def muse(tmp_path_factory):
    return lp.report("muse", tmp_path_factory.mktemp("muse"), replicates=5).parent


def test_every_cell_of_table_1(muse):
    columns = ["co-primary", "multiple-primary", "SLEDAI", "PGA", "BILAG", "Taper"]
    table = pd.DataFrame(results(muse)["table1"])
    assert table[columns].to_numpy().tolist() == printed("table1")[columns].to_numpy().tolist()
    assert table["co-primary"].tolist() == [403, 419, 435, 403, 403, 403]


def test_table_2(muse):
    table = pd.DataFrame(results(muse)["table2"])
    assert table.n_latent.tolist() == [20, 24, 28, 32, 36, 40]
    assert set(table.n_binary) == {100}
    assert table.power.to_numpy() == pytest.approx(table["power printed"].to_numpy(), abs=0.125)


def test_figure_1_and_what_the_formula_leaves_out(muse):
    figures = results(muse)["figures"]
    summary = pd.DataFrame(results(muse)["summary"])
    assert summary["Paper's size"].tolist() == [403, 29, 37, 403]
    assert summary["Size needed"].tolist() == pytest.approx([432, 49, 85, 1384], abs=3, rel=0.02)  # in large samples
    assert [figures["inflation_yes_or_no"], figures["inflation"]["Taper"]] == pytest.approx([5.1, 1.6], abs=0.05)
    assert figures["inflation"]["SLEDAI"] == figures["inflation"]["PGA"] == 1
    assert figures["formula_familywise_error"] == pytest.approx(0.087, abs=5e-4)
    assert figures["composite_variance"] == pytest.approx(0.113, abs=5e-4)


def require_index(folder, report):
    """Each item that the index gives to this report has a caption in the section that it names."""
    sections = re.findall(r'(?s)<h2 id="[^"]*">\d+\. (.*?)</h2>(.*?)(?=<h2|$)', html(folder))
    bodies = {unescape(title): unescape(body) for title, body in sections}
    items = printed("contents")
    assert set(items["item"]) == {f"Figure {n}" for n in range(1, 9)} | {f"Table {n}" for n in range(1, 8)}
    for item in items[items.report == report].itertuples():
        assert f"The paper's {item.item}" in bodies[item.section]


def test_muse_leads_with_graded_bilag_and_gives_each_design_one_size(muse):
    graded, multiple, composite, yes_or_no = (row["Size needed"] for row in results(muse)["summary"])
    assert lead(muse).startswith("All 48 sizes")
    assert lead(muse).endswith(f"403 patients per arm has 77% power, and 80% needs {graded}.")
    assert f"would need {yes_or_no:,}" in re.search(r'<p class="warning">(.*?)</p>', html(muse))[1]
    for phrase in (f"it needs {multiple}.", f"size needed is {multiple}.", f"then needs {composite} per arm"):
        assert phrase in text(muse)
    assert pd.read_csv(muse / "table1_co_primary.csv")["Size needed"][0] == graded
    assert pd.read_csv(muse / "table1_multiple_primary.csv")["Size needed"][0] == multiple
    require_index(muse, "muse")


def test_muse_follows_its_parameters(tmp_path):
    changes = {"effects": [1.2, 0.2, 0.3, 0.35], "control": [4.42, 1.01, 0.7, 0.38], "power": 0.7}
    lp.report("muse", tmp_path, sledai_variances=[16], pga_variances=[0.3], replicates=10, **changes)
    n = results(tmp_path)["table1"][0]["co-primary"]
    assert 2 * 16 * (1.96 + 0.524) ** 2 / 1.2**2 < n < 250
    assert f"trial of {n} patients per arm" in lead(tmp_path)
    assert "70% needs" in lead(tmp_path)
    assert "10 simulated trials" in text(tmp_path)
    assert "432" not in text(tmp_path)


def test_simulations_follow_their_parameters_and_record_their_values(tmp_path):
    scenarios = {"drivers": ["Y1 Y2 Y3"], "effects": ["equal"], "correlation": ["000", "000000"]}
    lp.report("simulations", tmp_path, scenarios=scenarios, replicates=12, power=0.9)
    for phrase in (
        "12 replicates",
        "target is 90%",
        "of the 6 scenarios",
        "not like for like",
        "values that fit as well",
    ):
        assert phrase in text(tmp_path)
    assert "fitted to the paper's binary sizes (6 of 6 are matched" in unescape(lead(tmp_path))
    assert results(tmp_path)["inputs"]["effects_3"] == pytest.approx([0.874, 0.068, 0.204], abs=0.015)
    require_index(tmp_path, "simulations")


def test_stored_simulations_are_rebuilt_on_the_values_that_they_used(tmp_path):
    stored = RELEASED / "9968d71" / "simulations"
    lp.report(stored / "results.json", tmp_path)
    before, after = (pd.DataFrame(results(folder)["sizes"]) for folder in (stored, tmp_path))
    columns = ["possible", "latent", "standard", "pooled"]
    assert after[columns].to_numpy().tolist() == before[columns].to_numpy().tolist()
    assert set(before.possible) == {True, False}
    assert "generating values that we had to assume" in lead(tmp_path)


@pytest.mark.parametrize("release", ["8870590", "9968d71"])
@pytest.mark.parametrize(
    ("name", "parameters", "phrase"),
    [
        ("muse", {"replicates": 5} | ONE_ROW | NO_RARE_EVENTS, "403 patients per arm"),
        ("simulations", {"replicates": 5, "scenarios": FEW_SCENARIOS}, "5 replicates"),
    ],
    ids=["muse", "simulations"],
)
def test_notebooks_that_users_copied_out_still_run(release, name, parameters, phrase, tmp_path):
    lp.report(RELEASED / release / f"{name}.ipynb", tmp_path, **parameters)
    assert phrase in text(tmp_path)
    assert results(tmp_path)["notebook"] == name


@pytest.mark.parametrize("notebook", ["muse", "simulations"])
def test_plain_papermill_refuses_a_mistyped_parameter(notebook, tmp_path):
    done = papermill(ROOT / "notebooks" / f"{notebook}.ipynb", tmp_path, "-p", "replicate", "5")
    assert done.returncode != 0
    assert "Did you mean 'replicates'" in done.stderr
