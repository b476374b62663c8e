"""The shortcut that simulated trials take along one covariate, against a prediction for every patient."""

import numpy as np
import pytest

import latentpower as lp
from helpers import binary, continuous, ordinal, random_correlation, study
from latentpower.core.methods import BY_ARM, LATENT
from latentpower.core.model.interpolation import predict_quickly
from latentpower.core.model.response import predict
from latentpower.planning.plan import Plan


@pytest.mark.parametrize("seed", range(12))
def test_it_gives_every_patients_prediction_and_the_gradient(seed):
    rng = np.random.default_rng(seed)
    first = continuous(responder=rng.normal(), baseline_correlation=rng.uniform(-0.95, 0.95))
    outcomes = [first, ordinal(), binary(), continuous("d")][: rng.integers(2, 5)]
    keys = {"correlation": random_correlation(rng, len(outcomes)), "at_least": len(outcomes) - seed % 2}
    design = Plan(lp.load_study(study("composite", *outcomes, **keys))).design
    covariates = rng.normal(size=(3, 1, 300)) if seed % 3 else rng.exponential(size=(3, 1, 300)).round() - 1
    for fitting in (*LATENT.fittings(design.layout), *BY_ARM.fittings(design.layout)):
        theta = design.theta(fitting) * rng.uniform(0.98, 1.02, (3, 1))
        inputs = fitting.layout, theta, design.protocol.estimands, covariates, fitting.arms
        found, expected = predict_quickly(*inputs), predict(*inputs)
        assert found.values == pytest.approx(expected.values, abs=1e-5)
        assert found.gradients == pytest.approx(expected.gradients, abs=1e-5)
