"""Why a design has the size that it has."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..core.model.normal import FAR
from ..core.model.response import Responder
from ..core.model.rules import Rule, chance
from ..core.power.curve import NOMINAL
from ..errors import StudyError
from ..reporting.headings import headed
from ..study.schema import Method, Multiplicity
from ..study.translation import testing_of
from .sizing import Sizing


def by_method(plan: Sizing) -> dict[str, Sizing]:
    """Each method that can size this study; a composite's nominal one exists only with a stated variance."""
    plans = {}
    for method in get_args(Method):
        with suppress(StudyError):
            if method != NOMINAL or plan.study.endpoint != "composite" or plan.study.method == NOMINAL:
                other = plan.with_method(method)
                other.n  # noqa: B018  refuses a method that has no size
                plans[method] = other
    return plans | ({} if plan.study.variance is None else {NOMINAL: plan})


def methods(plan: Sizing) -> pd.DataFrame:
    rows = []
    for method, other in by_method(plan).items():
        row = {"method": method, "n_treatment": other.n, "n_enrol": other.total_to_enrol(other.n)}
        real_power = other.real.power_at(other.n) if other.study.outcomes else np.nan
        rows.append(row | {"power": other.power_at(other.n), "real_power": real_power})
    return pd.DataFrame(rows)


def methods_table(plan: Sizing) -> pd.DataFrame:
    found = methods(plan)
    return headed(found.drop(columns="real_power") if found.power.equals(found.real_power) else found)


def patients_saved(plan: Sizing) -> tuple[int, int] | None:
    """The numbers to enrol for the latent analysis, of the study's kind if it has one, and for the standard one."""
    plans = by_method(plan)
    latent = plans.get("latent-by-arm" if plan.analysis == "latent-by-arm" else "latent")
    standard = plans.get("standard")
    return (plan.total_to_enrol(latent.n), plan.total_to_enrol(standard.n)) if latent and standard else None


def enrolment_without_refit(plan: Sizing, method: str) -> int | None:
    """If this method has its own fit of the pilot: what it would enrol on the plan's assumptions instead."""
    with suppress(StudyError):
        if (held := plan.held_to(method)) is not plan.with_method(method):
            return plan.total_to_enrol(held.n)
    return None


def criteria_table(plan: Sizing) -> pd.DataFrame:
    """For each criterion: who meets it, who it alone holds back, and what its effect adds to the risk difference."""
    design = plan.design
    responder = plan.responder
    rows = []
    assert responder is not None and plan.rates is not None
    for i, (k, threshold) in enumerate(zip(responder.outcomes, responder.thresholds, strict=True)):
        met = design.by_patient(Responder.on(k, threshold)).mean(axis=1)
        waived = replace(responder, thresholds=(*responder.thresholds[:i], -1e3 * FAR, *responder.thresholds[i + 1 :]))
        without = design.with_effects(np.where(np.arange(len(design.effects)) == k, 0, design.effects))
        rows.append(
            {
                "Criterion": plan.names[k],
                "Met by controls": met[0],
                "Met by treated": met[1],
                "Controls held back by it": max(design.rate(waived, 0) - plan.rates[0], 0),
                "Risk difference owed to it": plan.rates[1] - plan.rates[0] - without.risk_difference(responder),
            }
        )
    return pd.DataFrame(rows)


def multiplicity_table(plan: Sizing) -> pd.DataFrame:
    """The study under each procedure that it could use."""
    rows: list[dict[str, Any]] = []
    for name in get_args(Multiplicity):
        with suppress(StudyError):
            other = plan.changed({"multiplicity": name})
            curve = replace(plan.calibrated(), testing=testing_of(other.study))
            n = plan.n if name == plan.study.multiplicity else curve.size(plan.study.power)
            enrol = plan.total_to_enrol(n) if n else None
            error = curve.familywise_error(n or plan.n)
            rows.append(
                {"Adjustment": name, "Familywise error": error, "Treated to analyse": n, "Total to enrol": enrol}
            )
    return pd.DataFrame(rows)


def error_against_correlation(count: int, alpha: float) -> pd.DataFrame:
    """The familywise error of `count` equally correlated statistics. That of max-t is alpha by construction."""
    rhos = np.linspace(0, 0.98, 25)
    columns = {}
    for name, level in (("none", alpha), ("Bonferroni, Holm", alpha / count)):
        limits = np.full(count, ndtri(level))
        matrices = (np.where(np.eye(count), 1, rho) for rho in rhos)
        columns[name] = [chance(Rule.at_least(1, count), limits, corr, quick=count > 8) for corr in matrices]
    return pd.DataFrame(columns | {"max-t": [alpha] * len(rhos)}, index=rhos)
