import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure

import latentpower as lp
from helpers import continuous, study
from latentpower.resources import examples

EXAMPLE = lp.load_study(examples()["composite"], method="latent")


@pytest.fixture(scope="module")
def trial():
    return lp.design(EXAMPLE, replicates=200)


def test_its_numbers_are_those_of_the_functions(trial):
    assert trial.size == lp.sample_size(EXAMPLE)
    assert trial.power_curve([90, 200]).to_dict("list") == {
        "n_treatment": [90, 200],
        "power": [lp.power(EXAMPLE, n).power for n in (90, 200)],
    }
    for row in trial.methods().itertuples():
        assert row.n_treatment == lp.sample_size(EXAMPLE, method=row.method).n_treatment
    assert f"{trial.size.n_enrol} patients will be enrolled" in trial.protocol()


def test_a_whole_curve_rises_from_nothing(trial):
    curve = trial.power_curve(40)
    assert curve.n_treatment.tolist() == list(range(1, 41))
    assert curve.power[0] < 0.025
    assert (np.diff(curve.power) > 0).all()
    assert trial.power_curve().n_treatment.max() == 2 * trial.size.n_treatment


def test_a_curve_without_simulation_is_the_formulas():
    rare = {"endpoint": "co-primary", "outcomes": [{"name": "Cure", "type": "binary", "control": 0.02, "effect": 1.5}]}
    settled = lp.power(rare, 20)
    design = lp.design(rare)
    by_formula = design.power_curve([20], simulate=False).power[0]
    assert settled.simulated_trials
    assert by_formula != settled.power
    assert by_formula == design.power_curve(20, simulate=False).power.iloc[-1]


def test_a_grid_has_every_combination_and_marks_the_impossible(trial):
    found = trial.grid({"Pain.effect": np.array([3, 6]), "correlation": [-0.9, -0.3, -0.2]})
    assert found.n_treatment.isna().tolist() == [True, False, False] * 2
    assert "impossible" in found.problem[0]
    assert found.n_treatment[5] == lp.sample_size(EXAMPLE, correlation=-0.2, **{"Pain.effect": 6}).n_treatment
    with pytest.raises(lp.StudyError, match="Did you mean 'Pain'"):
        trial.grid({"Pian.sd": [10]})


def test_its_tables(trial):
    check = trial.check()
    own = check[(check.analysis == "latent") & (check.data == "as assumed")].set_index("measure")
    assert own.simulated["power"] == lp.simulate(trial.study).rejection_rate
    assert own.promised.tolist() == [trial.size.power, 0.025]
    varied = trial.sensitivity().set_index(["assumption", "value"]).n_treatment
    assert varied["Pain.sd", "23"] == lp.sample_size(EXAMPLE, **{"Pain.sd": 23}).n_treatment


def test_a_check_has_enough_trials_unless_the_study_says_how_many():
    check = lp.design(study("co-primary", continuous())).check()
    assert (np.sqrt(0.025 * 0.975 / check.trials) <= 0.0025).all()


def test_figures_can_be_restyled_and_leave_the_users_style_alone(trial):
    with mpl.rc_context({"axes.facecolor": "pink", "font.size": 31}):
        before = dict(mpl.rcParams)
        grid = trial.plot_grid({"Pain.effect": [4, 6], "Pain.sd": [20]})
        figures = [trial.plot_outcomes(), trial.plot_power(), trial.plot_sensitivity(), grid]
        assert dict(mpl.rcParams) == before
    assert [len(figure.axes) for figure in figures] == [3, 1, 1, 1]
    assert all(isinstance(figure, Figure) and figure._repr_png_()[0].startswith(b"\x89PNG") for figure in figures)
    sizes = trial.grid({"Pain.effect": [4, 6]}).n_enrol
    assert [text.get_text() for text in grid.axes[0].texts] == [str(n) for n in sizes]


@pytest.mark.filterwarnings("ignore::latentpower.StudyWarning")
@pytest.mark.parametrize(("method", "scale"), [("latent-by-arm", ""), ("latent-rank", "latent scale; ")])
def test_only_a_score_fitted_by_rank_is_drawn_on_a_latent_scale(method, scale):
    figure = lp.design(examples()["periodontal"], method=method).plot_outcomes()
    assert [axes.get_xlabel() for axes in figure.axes] == [f"{scale}lower is better"] * 2 + ["lower is better"]
