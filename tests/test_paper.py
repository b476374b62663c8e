import json

import numpy as np
import pytest

from helpers import ROOT
from latentpower.paper.composite import CompositeStudy, Settings
from latentpower.paper.muse import NAMES, Muse, printed
from latentpower.paper.verdicts import verdicts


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
    assert muse.as_printed("multiple-primary").power(29).familywise_error == pytest.approx(0.087, abs=5e-4)
    assert muse.plan("composite").curve().variance() == pytest.approx(0.113, abs=5e-4)


def test_composite_sizes_against_an_independent_calculation():
    patterns = [letter * pairs for pairs in (3, 6) for letter in "0LMH"]
    chosen = {"effects": ["equal"], "risk_difference": [0.05], "correlation": patterns}
    sizes = CompositeStudy(Settings(**defaults("simulations", replicates=30, scenarios=chosen))).sizes
    sizes = sizes[(sizes.components == 3) | (sizes.drivers == "Y1 Y2 Y3 Y4")]
    correct = [293, 517, 679, 922, 703, 846, 937, 1051, 1562, 1561, 1554, 1483, 125, 335, 519, 831]
    pooled = [
        210,
        107,
        89,
        115,
        441,
        274,
        265,
        218,
        1576,
        1260,
        952,
        555,
        60,
        44,
        60,
        92,
    ]  # from one simulated trial each
    assert sizes.latent.tolist() == correct
    assert sizes.pooled.tolist() == pytest.approx(pooled, rel=0.05)
    assert np.median(sizes.latent_pilots / sizes.latent) == pytest.approx(1, abs=0.03)


def test_impossible_scenarios_are_marked_and_verdicts_follow_the_run():
    chosen = {"drivers": ["Y3"], "risk_difference": [0.15], "correlation": ["000", "HHH"]}
    study = CompositeStudy(Settings(**defaults("simulations", replicates=20, scenarios=chosen)))
    assert (study.sizes.possible == (study.sizes.effects == "equal")).all()
    found = verdicts(study).set_index("The paper concludes").Verdict
    assert found["A binary driver with no correlation saves nothing."] == "holds"
    assert found["A binary driver with high correlation saves about 60%."] == "does not hold"
    assert found["Four correlated drivers save about 94%."] == "not run"
