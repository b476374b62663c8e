"""The MUSE report and the simulation report."""

import re

import pandas as pd
import pytest

import latentpower as lp
from helpers import ROOT
from running_helpers import STORED, html, papermill, results, text

FEW_SCENARIOS = {"components": [4], "drivers": ["Y1 Y2 Y4"], "correlation": ["000LLL"], "risk_difference": [0.12]}
ONE_ROW = {"sledai_variances": [18], "pga_variances": [0.35]}


def lead(folder):
    """What the index page shows."""
    return re.search(r'<p class="lead">(.*?)</p>', html(folder))[1]


def test_muse_leads_with_graded_bilag_and_gives_each_design_one_size(tmp_path):
    lp.report("muse", tmp_path, replicates=10, **ONE_ROW)
    graded, multiple, composite, yes_or_no = (row["Size needed"] for row in results(tmp_path)["summary"])
    assert lead(tmp_path).startswith("All 18 sizes")
    assert lead(tmp_path).endswith(f"403 patients per arm has 77% power, and 80% needs {graded}.")
    assert f"would need {yes_or_no:,}" in re.search(r'<p class="warning">(.*?)</p>', html(tmp_path))[1]
    for phrase in (f"it needs {multiple}.", f"size needed is {multiple}.", f"then needs {composite} per arm"):
        assert phrase in text(tmp_path)
    assert pd.read_csv(tmp_path / "table1_co_primary.csv")["Size needed"].tolist() == [graded]
    assert pd.read_csv(tmp_path / "table1_multiple_primary.csv")["Size needed"].tolist() == [multiple]


def test_muse_follows_its_parameters(tmp_path):
    changes = {"effects": [1.2, 0.2, 0.3, 0.35], "control": [4.42, 1.01, 0.7, 0.38], "power": 0.7}
    lp.report("muse", tmp_path, sledai_variances=[16], pga_variances=[0.3], replicates=10, **changes)
    n = results(tmp_path)["table1"][0]["co-primary"]
    assert 2 * 16 * (1.96 + 0.524) ** 2 / 1.2**2 < n < 250
    assert f"trial of {n} patients per arm" in lead(tmp_path)
    assert "70% needs" in lead(tmp_path)
    assert "10 simulated trials" in text(tmp_path)
    assert "432" not in text(tmp_path)


def test_simulations_follow_their_parameters(tmp_path):
    lp.report("simulations", tmp_path, scenarios=FEW_SCENARIOS, replicates=12, power=0.9)
    assert len(results(tmp_path)["sizes"]) == 3
    for phrase in ("12 replicates", "target is 90%", "of the 3 scenarios"):
        assert phrase in text(tmp_path)
    assert "generating values that we had to assume" in lead(tmp_path)
    assert html(tmp_path).count('<details class="table">') == 3


@pytest.mark.parametrize(
    ("name", "parameters", "phrase"),
    [
        ("muse", {"replicates": 5} | ONE_ROW, "403 patients per arm"),
        ("simulations", {"replicates": 5, "scenarios": FEW_SCENARIOS}, "5 replicates"),
    ],
    ids=["muse", "simulations"],
)
def test_notebooks_that_users_copied_out_still_run(name, parameters, phrase, tmp_path):
    lp.report(STORED / f"{name}.ipynb", tmp_path, **parameters)
    assert phrase in text(tmp_path)
    assert results(tmp_path)["notebook"] == name


@pytest.mark.parametrize("notebook", ["muse", "simulations"])
def test_plain_papermill_refuses_a_mistyped_parameter(notebook, tmp_path):
    done = papermill(ROOT / "notebooks" / f"{notebook}.ipynb", tmp_path, "-p", "replicate", "5")
    assert done.returncode != 0
    assert "Did you mean 'replicates'" in done.stderr
