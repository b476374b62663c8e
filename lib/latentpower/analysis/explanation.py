"""Why a design has the size that it has."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..core.normal import FAR
from ..core.power import Curve, Method
from ..core.response import Responder
from ..core.rules import Rule, chance
from ..core.testing import Multiplicity
from ..errors import StudyError
from .plan import Plan


def method_curves(plan: Plan) -> dict[str, Curve]:
    """Each method that can size this study; a composite's nominal one exists only with a stated variance."""
    curves: dict[str, Curve] = {}
    for method in get_args(Method):
        with suppress(StudyError):
            if method != "nominal" or plan.study.endpoint != "composite":
                curves[method] = plan.curve(method)
    return curves | ({} if plan.study.variance is None else {"nominal": plan.curve()})


def methods_table(plan: Plan) -> pd.DataFrame:
    curves, rows = method_curves(plan), []
    for method, curve in curves.items():
        n, real = curve.size(plan.study.power), curves.get(plan.analysis if method == "nominal" else method)
        sizes = {"Treated to analyse": n, "Total to enrol": n and plan.total_to_enrol(n)}
        powers = {"Promised power": n and curve(n), "Real power": real(n) if n and real else None}
        rows.append({"Method": method} | sizes | powers)
    return pd.DataFrame(rows).drop(columns=[] if "nominal" in curves else ["Real power"])


def patients_saved(plan: Plan) -> tuple[int, int] | None:
    """The numbers to enrol for the latent and for the standard analysis."""
    curves = method_curves(plan)
    latent, standard = (curves[m].size(plan.study.power) if m in curves else None for m in ("latent", "standard"))
    return (plan.total_to_enrol(latent), plan.total_to_enrol(standard)) if latent and standard else None


def criteria_table(plan: Plan) -> pd.DataFrame:
    """For each criterion: who meets it, who it alone holds back, and what its effect adds to the risk difference."""
    design, responder, rows = plan.design, plan.responder, []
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
                "Controls held back by it": max(design.by_patient(waived)[0].mean() - plan.rates[0], 0),
                "Risk difference owed to it": plan.rates[1] - plan.rates[0] - without.risk_difference(responder),
            }
        )
    return pd.DataFrame(rows)


def multiplicity_table(plan: Plan) -> pd.DataFrame:
    rows: list[dict[str, Any]] = []
    for name in get_args(Multiplicity):
        curve = replace(plan.curve(), testing=replace(plan.design.testing, multiplicity=name))
        n = curve.size(plan.study.power)
        error = curve.testing.familywise_error(curve.at(n or plan.n).corr)
        sizes = {"Treated to analyse": n, "Total to enrol": n and plan.total_to_enrol(n)}
        rows.append({"Adjustment": name, "Familywise error": error} | sizes)
    return pd.DataFrame(rows)


def error_against_correlation(count: int, alpha: float) -> pd.DataFrame:
    """The familywise error of `count` equally correlated statistics. That of max-t is alpha by construction."""
    rhos, columns = np.linspace(0, 0.98, 25), {}
    for name, level in (("none", alpha), ("Bonferroni, Holm", alpha / count)):
        limits, matrices = np.full(count, ndtri(level)), (np.where(np.eye(count), 1, rho) for rho in rhos)
        columns[name] = [chance(Rule.at_least(1, count), limits, corr, quick=count > 8) for corr in matrices]
    return pd.DataFrame(columns | {"max-t": [alpha] * len(rhos)}, index=rhos)
