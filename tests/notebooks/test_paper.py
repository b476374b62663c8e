import json

import numpy as np
import pandas as pd
import pytest

from helpers import ROOT
from latentpower.planning.verification import TARGET_SE
from latentpower_notebooks.composite import CompositeStudy, Settings
from latentpower_notebooks.muse import COMPOSITE, GRADED, MULTIPLE, NAMES, YES_OR_NO, Muse, printed
from latentpower_notebooks.verdicts import verdicts
from running_helpers import results


def defaults(notebook, **changes):
    cell = json.loads((ROOT / "notebooks" / f"{notebook}.ipynb").read_text("utf-8"))["cells"][0]
    exec("".join(cell["source"]), {}, values := {})
    return values | changes


@pytest.fixture(scope="module")
def muse():
    return Muse(**defaults("muse", replicates=20))


def test_every_cell_of_table_1(muse):
    columns = ["co-primary", "multiple-primary", *NAMES]
    assert muse.table1()[columns].to_numpy().tolist() == printed("table1")[columns].to_numpy().tolist()
    assert muse.table1()["co-primary"].tolist() == [403, 419, 435, 403, 403, 403]


def test_table_2(muse):
    table = muse.table2()
    assert table.n_latent.tolist() == [20, 24, 28, 32, 36, 40]
    assert set(table.n_binary) == {100}
    assert table.power.to_numpy() == pytest.approx(table["power printed"].to_numpy(), abs=0.125)


def test_figure_1_and_what_the_formula_leaves_out(muse):
    assert [muse.from_variance(0.048, 0.128, alpha=alpha).n for alpha in (0.05, 0.025)] == [37, 46]
    assert list(muse.inflation().values()) == pytest.approx([1, 1, 5.1, 1.6], abs=0.05)
    assert muse.as_printed("multiple-primary").curve().familywise_error(29) == pytest.approx(0.087, abs=5e-4)
    assert muse.plan("composite").curve().variance() == pytest.approx(0.113, abs=5e-4)


def test_needed_sizes_are_finite_ones_and_near_an_independent_large_sample_calculation(muse):
    pairs = muse.pairs()
    large_sample = {GRADED: 432, MULTIPLE: 49, COMPOSITE: 85, YES_OR_NO: 1384}
    assert [pair.paper_n for pair in pairs.values()] == [403, 29, 37, 403]
    for name, pair in pairs.items():
        assert pair.needed.plan.power.finite
        assert pair.needed.changed({"approximation": "large-sample"}).n == pytest.approx(large_sample[name], abs=1)
        assert pair.needed.n == pytest.approx(large_sample[name], abs=3, rel=0.02)


def test_by_default_each_type_i_error_has_the_target_standard_error():
    muse = Muse(**defaults("muse"))
    for pair, error in zip(muse.pairs().values(), (0.025, 0.085, 0.05, 0.025), strict=True):
        assert (error * (1 - error) / muse.null_trials(pair)) ** 0.5 == pytest.approx(TARGET_SE, rel=0.05)


def test_composite_sizes_against_an_independent_calculation():
    patterns = [letter * pairs for pairs in (3, 6) for letter in "0LMH"]
    chosen = {"effects": ["equal"], "risk_difference": [0.05], "correlation": patterns}
    sizes = CompositeStudy(Settings(**defaults("simulations", replicates=30, scenarios=chosen))).sizes
    sizes = sizes[(sizes.components == 3) | (sizes.drivers == "Y1 Y2 Y3 Y4")]
    correct = [293, 517, 679, 922, 703, 846, 937, 1051, 1562, 1561, 1554, 1483, 125, 335, 519, 831]
    # These come from one simulated trial each.
    pooled = [210, 107, 89, 115, 441, 274, 265, 218, 1576, 1260, 952, 555, 60, 44, 60, 92]
    assert sizes.latent.tolist() == correct
    assert sizes.pooled.tolist() == pytest.approx(pooled, rel=0.05)
    assert np.median(sizes.latent_pilots / sizes.latent) == pytest.approx(1, abs=0.03)
    assert np.median(sizes.standard_pilots / sizes.standard) == pytest.approx(1, abs=0.05)


def test_impossible_scenarios_are_marked_and_verdicts_follow_the_run():
    chosen = {"drivers": ["Y3"], "risk_difference": [0.15], "correlation": ["000", "HHH"]}
    study = CompositeStudy(Settings(**defaults("simulations", replicates=20, scenarios=chosen)))
    assert (study.sizes.possible == (study.sizes.effects == "equal")).all()
    found = verdicts(study).set_index("The paper concludes").Verdict
    assert found["A binary driver with no correlation saves nothing."] == "holds"
    assert found["A binary driver with high correlation saves about 60%."] == "does not hold"
    assert found["Four correlated drivers save about 94%."] == "not run"


def committed(name):
    return results(ROOT / "reports" / name)


def missing_from_the_manual(phrases):
    manual = " ".join((ROOT / "docs" / "paper.md").read_text("utf-8").split())
    return [phrase for phrase in phrases if phrase not in manual]


def test_the_committed_muse_report_keeps_its_promises():
    report = committed("muse")
    for row in report["summary"]:
        assert row["Reached in simulation at"] == row["Size needed"]
        assert row["Simulated power there"] == pytest.approx(report["inputs"]["power"], abs=0.03)
        assert row["Simulated power"] == pytest.approx(row["Real power"], abs=0.03)


def test_the_manual_gives_the_muse_reports_figures():
    report = committed("muse")
    figures = report["figures"]
    table2 = pd.DataFrame(report["table2"])
    phrases = [
        f"the last column to {(table2.power - table2['power printed']).abs().max():.2f} points",
        f"{figures['inflation']['BILAG']:.1f} times that for graded BILAG",
        f"{figures['inflation']['Taper']:.1f} times for Taper",
        f"{figures['inflation_yes_or_no']:.1f} times for BILAG as yes or no",
        f"familywise error of {figures['formula_familywise_error']:.1%}",
        f"formula gives {figures['formula_size_adjusted']}",
        f"σ² = {figures['composite_variance']:.3f}",
        f"counting responders would need {figures['composite_size_binary']}",
    ]
    for row in report["summary"]:
        cells = row["Endpoint"], row["Paper's size"], f"{row['Real power']:.0%}", f"{row['Size needed']:,}"
        phrases.append("| {} | {} | {} | {} |".format(*cells))
    assert missing_from_the_manual(phrases) == []


def test_the_manual_gives_the_simulation_reports_figures():
    report = committed("simulations")
    figures = report["figures"]
    holding = sum(row["Verdict"] == "holds" for row in report["verdicts"])
    assert figures["scenarios"] == len(printed("composite_sizes"))
    phrases = [
        f"sizes for {figures['scenarios']} scenarios",
        f"{figures['scenarios'] - figures['possible']} cannot have their risk difference",
        f"the other {figures['possible']}",
        f"the {figures['simulated']} that are simulated",
        f"binary analysis | {figures['saving']['median']:.0%}, and at most {figures['saving']['max']:.0%} |",
        f"over the printed one | {figures['latent_over_printed']['median']:.1f} |",
        f"at the printed size | {figures['power_printed']['median']:.0%} |",
        f"at our size | {figures['power']['median']:.0%} |",
        f"a median of {figures['pooled_over_printed']['median']:.2f} times",
        f"{holding} of the {len(report['verdicts'])} conclusions",
    ]
    assert missing_from_the_manual(phrases) == []
