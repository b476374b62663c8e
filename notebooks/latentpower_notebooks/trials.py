"""What `latentpower.sample_size` and `latentpower.simulate` work out, for many composite studies at once.

These skip the small-sample power and the warnings, which take most of those functions' time.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from latentpower import load_study
from latentpower.core.methods import LATENT, STANDARD
from latentpower.planning.engine import Tally, simulate_all
from latentpower.planning.plan import Plan

_FEWEST_PATIENTS = 2  # in a simulated arm


def _plan(study: Mapping[str, Any]) -> Plan:
    return Plan(load_study(study))


def scaled(study: dict[str, Any], risk_difference: float) -> dict[str, Any]:
    """The study with its effects scaled to this risk difference or, if no multiple of them gives it, as it is."""
    plan = _plan(study)
    assert plan.responder
    can_have = plan.design.scaled(plan.responder, risk_difference, plan.design.effects)
    return study | {"risk_difference": risk_difference} if can_have else study


def standard_size(study: Mapping[str, Any]) -> int:
    """For the usual test of two proportions, whose variance is pooled under the null hypothesis."""
    return _plan(study).power_by(STANDARD).n


def variances(studies: pd.Series) -> pd.DataFrame:
    """Each study's `own_risk_difference`, and its `latent_variance` and `standard_variance`: the paper's σ²."""
    rows = []
    for plan in map(_plan, studies):
        assert plan.rates is not None
        binomial = (plan.rates * (1 - plan.rates)).mean()
        rows.append((plan.risk_difference, plan.power_by(LATENT).formula.variance(), binomial))
    return pd.DataFrame(rows, studies.index, ["own_risk_difference", "latent_variance", "standard_variance"], float)


def _simulate(
    studies: pd.Series, sizes: Iterable[int], replicates: int, seed: int, *methods: str
) -> list[dict[str, Tally]]:
    scenarios = [
        _plan(study).scenario(max(int(n), _FEWEST_PATIENTS), methods) for study, n in zip(studies, sizes, strict=True)
    ]
    return simulate_all(scenarios, replicates, seed, keep_variances=True, independent=True)


def powers(studies: pd.Series, sizes: Iterable[int], replicates: int, seed: int) -> pd.DataFrame:
    """The `power` of the latent analysis in simulated trials of these sizes, and how many fits `failed`."""
    tallies = [found[LATENT.name] for found in _simulate(studies, sizes, replicates, seed, LATENT.name)]
    return pd.DataFrame([(tally.rate, tally.failed) for tally in tallies], studies.index, ["power", "failed"], float)


def pilots(studies: pd.Series, sizes: Iterable[int], replicates: int, seed: int) -> pd.DataFrame:
    """A row for each simulated pilot, under its study's index, with the two variances that it estimates.

    NaN is a failed fit.
    """
    sizes = list(sizes)
    tallies = _simulate(studies, sizes, replicates, seed, LATENT.name, STANDARD.name)
    frames = [
        pd.DataFrame({f"{name}_variance": tally.variances * n / 2 for name, tally in found.items()}, [at] * replicates)
        for at, n, found in zip(studies.index, sizes, tallies, strict=True)
    ]
    return pd.concat(frames) if frames else pd.DataFrame(columns=["latent_variance", "standard_variance"], dtype=float)
