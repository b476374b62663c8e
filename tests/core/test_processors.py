"""A size may not depend on how the processor rounds, nor on the turn of an integral's points."""

import os
import platform
import subprocess
import sys

import numpy as np
import pytest

import latentpower as lp
from helpers import binary, continuous, study
from latentpower.core.fitting import information
from latentpower.core.model import rules
from latentpower.core.model.parameters import TREATED, invert
from latentpower.planning.plan import Plan
from latentpower.resources import examples

PROGRAM = """
import warnings
import latentpower as lp
from latentpower.planning.plan import Plan
from latentpower.resources import examples
warnings.simplefilter("ignore")
power = Plan(lp.load_study(examples()["acr20"], method="latent-by-arm")).power
rare = [{"name": name, "type": "binary", "control": 0.2, "effect": 0.9, "responder": 1} for name in "abc"]
found = lp.simulate({"endpoint": "composite", "outcomes": rare, "correlation": 0.5}, 25, replicates=100, jobs=1)
print(power.n, round(power(power.n), 7), found.to_dict())
"""


@pytest.mark.skipif(platform.machine().lower() not in ("x86_64", "amd64"), reason="the kernels are those of x86")
def test_a_size_and_a_simulation_are_the_same_under_other_kernels():
    """ACR20 once needed 119, 112 and 117 under Haswell, Sandybridge and Nehalem."""
    machines = [{}, {"OPENBLAS_CORETYPE": "Sandybridge"}, {"OPENBLAS_CORETYPE": "Nehalem"}]
    environments = [os.environ | {"LATENTPOWER_CACHE": "off"} | machine for machine in machines]
    runs = [subprocess.Popen([sys.executable, "-c", PROGRAM], env=env, stdout=subprocess.PIPE) for env in environments]
    (answer,) = {run.communicate()[0] for run in runs}
    assert answer.startswith(b"117 ")


@pytest.mark.parametrize("keys", [{"method": "latent-by-arm"}, {"controls_per_treated": 0.5}])
def test_the_power_of_a_long_rule_does_not_move_with_the_turn_of_its_points(keys, monkeypatch):
    def power():
        return Plan(lp.load_study(examples()["acr20"], **keys)).power.formula(120)

    before, points = power(), rules.normal_points
    monkeypatch.setattr(rules, "normal_points", lambda *shape: -points(*shape)[:, ::-1])
    assert power() == pytest.approx(before, abs=5e-4)


def test_tied_principal_axes_do_not_turn_with_rounding():
    rng = np.random.default_rng(0)
    tied = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    first, second = (information._principal_axes(tied + 1e-16 * rng.normal(size=(3, 3)))[1] for _ in range(2))
    assert first == pytest.approx(second, abs=1e-5)


def test_information_with_an_assumed_baseline_is_the_mean_of_each_patients_own():
    """The baselines are evenly spread points too, and must not line up with those of the integral."""
    outcomes = continuous(baseline_correlation=0.5), binary(control=0.3)
    design = Plan(lp.load_study(study("composite", *outcomes, correlation=0.7))).design
    layout, model = design.layout, design.model
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)

    def of_two_patients(covariates):
        return sum(information.expected_information(layout, model, covariates, arm) for arm in (0, 1))

    exact = np.average([of_two_patients(np.array([[node]])) for node in nodes], axis=0, weights=weights)
    effects = np.flatnonzero(np.nonzero(layout.terms)[1] == TREATED)
    found, expected = (np.diag(invert(one))[effects] for one in (of_two_patients(design.covariates), exact))
    assert found == pytest.approx(expected, rel=0.004)
