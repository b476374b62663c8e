"""The shortcut along one covariate, against a prediction for every patient."""

import numpy as np
import pytest

import latentpower as lp
from helpers import binary, continuous, ordinal, random_correlation, study
from latentpower.core.methods import BY_ARM, LATENT
from latentpower.core.model.response import predict, response_by_patient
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
        model = fitting.layout, theta, design.protocol.estimands
        too_few_to_interpolate = [predict(*model, part, fitting.arms) for part in np.split(covariates, 10, axis=-1)]
        values = np.concatenate([part.values for part in too_few_to_interpolate], axis=-1)
        gradients = np.mean([part.gradients for part in too_few_to_interpolate], axis=0)
        for quick, error in ((True, 1e-5), (False, 1e-9)):
            found = predict(*model, covariates, fitting.arms, quick=quick)
            assert found.values == pytest.approx(values, abs=error)
            assert found.gradients == pytest.approx(gradients, abs=error)
        x = fitting.layout.regressors(covariates[0], fitting.arms[0])
        chances = response_by_patient(fitting.layout, fitting.layout.unpack(theta[0]), *design.protocol.estimands, x)
        assert chances == pytest.approx(values[0, 0, 0], abs=1e-9)
