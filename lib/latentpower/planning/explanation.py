"""Why a design has the size that it has."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..core.methods import LATENT, NOMINAL, STANDARD, Method
from ..core.model.normal import FAR
from ..core.model.response import Responder
from ..core.model.rules import Rule, chance
from ..errors import StudyError
from ..study.combinations import methods_compared
from ..study.hierarchy import deciding_part, procedure_of
from ..study.schema import Multiplicity
from .plan import Plan
from .power_function import PowerFunction


def by_method(plan: Plan) -> dict[str, PowerFunction]:
    """Each method that can size this study; a composite's nominal one exists only with a stated variance."""
    powers = {}
    has_nominal = plan.study.endpoint != "composite" or plan.study.method == NOMINAL.name
    for method in [*methods_compared(plan.study), *[NOMINAL] * has_nominal]:
        with suppress(StudyError):
            power = plan.power_if_named(method)
            power.n  # noqa: B018  refuses a method that has no size
            powers[method.name] = power
    return powers | ({} if plan.study.variance is None else {NOMINAL.name: plan.power})


def methods(plan: Plan) -> pd.DataFrame:
    """Each method's size, with the power that it promises and the power that it has."""
    return pd.DataFrame(
        {"method": name, "n_treatment": power.n, "n_enrol": power.n_enrol, "power": power(power.n)}
        | {"real_power": power.actual(power.n) if plan.names else np.nan}
        for name, power in by_method(plan).items()
    )


def patients_saved(plan: Plan) -> tuple[Method, int, int] | None:
    """The study's latent analysis, or the paper's; and on one set of assumptions, what it and standard enrol."""
    powers = by_method(plan)
    method = plan.analysis if plan.analysis.modelled else LATENT
    if method.name not in powers or STANDARD.name not in powers:
        return None
    latent, standard = (enrolment_without_refit(plan, one) or powers[one.name].n_enrol for one in (method, STANDARD))
    return method, latent, standard


def enrolment_without_refit(plan: Plan, method: Method) -> int | None:
    """If this method has its own fit of the pilot: what it would enrol on the plan's assumptions instead."""
    with suppress(StudyError):
        if plan.pilot and plan.power_by(method) is not plan.power_if_named(method):
            return plan.power_by(method).n_enrol
    return None


def criteria_table(plan: Plan) -> pd.DataFrame:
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


def multiplicity_table(plan: Plan) -> pd.DataFrame:
    """The study under each procedure that it could use."""
    rows: list[dict[str, Any]] = []
    for name in get_args(Multiplicity):
        with suppress(StudyError):
            other = plan.changed({"multiplicity": name})
            procedure = procedure_of(deciding_part(other.study))
            curve = replace(plan.power.calibrated(), procedure=procedure)
            n = plan.n if name == plan.study.multiplicity else curve.size(plan.study.power)
            enrol = plan.allocation.total_to_enrol(n) if n else None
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
