"""A study's answers: its size, or its power at a size, with everything that qualifies them."""

from functools import partial
from typing import Any

import numpy as np

from ..core.power.curve import MAX_SIZE
from ..errors import StudyError
from ..results import Power, SampleSize
from ..study.hierarchy import deciding_part, names_of_tests
from ..study.schema import brief
from .cautions import cautions
from .description import as_assumed
from .plan import Plan
from .uncertainty import uncertainty


def whole(name: str, value: Any, most: int = MAX_SIZE, least: int = 1) -> int:
    """An argument as a whole number within its limits, or else a refusal."""
    is_number = isinstance(value, int | float | np.integer) and not isinstance(value, bool)
    if not is_number or not least <= value <= most or value % 1:
        raise StudyError(f"{name}: {brief(value)} must be a whole number from {least} to {most:,}.")
    return int(value)


def _is_one_test(plan: Plan) -> bool:
    """Whether the endpoint is a single outcome's own test."""
    return len(plan.protocol.tests) == 1 and not (
        plan.protocol.tests[0].composite or plan.study.doses or plan.study.graph
    )


def powers_alone(plan: Plan, n: int) -> dict[str, float]:
    """Of each outcome, if it were the only primary one."""
    return {name: plan.power(n) if _is_one_test(plan) else curve(n) for name, curve in plan.power.alone.items()}


def sizes_alone(plan: Plan) -> dict[str, int | None]:
    """For each outcome, if it were the only primary one."""
    if _is_one_test(plan):
        return dict.fromkeys(plan.power.alone, plan.n)
    return {name: curve.size(plan.study.power) for name, curve in plan.power.alone.items()}


def powers_by_test(plan: Plan, n: int) -> dict[str, float]:
    """The chance that each test is significant. Those that decide the size keep the figures that it rests on."""
    found = dict(zip(names_of_tests(plan.study), plan.with_secondary.power.by_test(n), strict=True))
    if plan.with_secondary is not plan:
        found |= zip(names_of_tests(deciding_part(plan.study)), plan.power.by_test(n), strict=True)
    return found


def _facts(plan: Plan, n: int) -> dict[str, Any]:
    study = plan.study
    reached = plan.power.reached(n)
    enrol_t, enrol_c = plan.allocation.enrol(n)
    return {
        "endpoint": study.endpoint,
        "method": study.method,
        "n_treatment": n,
        "n_control": plan.allocation.controls(n),
        "n_total": plan.allocation.total(n),
        "n_enrol": plan.allocation.total_to_enrol(n),
        "n_enrol_treatment": enrol_t,
        "n_enrol_control": enrol_c,
        "power": reached.power,
        "real_power": plan.power.actual(n) if study.outcomes else None,
        "familywise_error": plan.power.formula.familywise_error(n),
        "risk_difference": plan.risk_difference,
        "variance": None if plan.risk_difference is None else plan.power.formula.variance(),
        "response_control": None if plan.rates is None else float(plan.rates[0]),
        "response_treatment": None if plan.rates is None else float(plan.rates[1]),
        "power_alone": powers_alone(plan, n),
        "approximation": "finite" if plan.power.finite else "large-sample",
        "simulated_trials": reached.trials,
        "alpha": study.alpha,
        "sided": study.sided,
        "power_by_dose": dict(zip(study.doses, reached.by_dose, strict=True)) if study.doses else None,
        "power_all_doses": reached.all_doses if study.doses else None,
        "power_by_test": powers_by_test(plan, n),
        "hierarchy": [key for key in ("secondary", "graph", "success") if getattr(study, key)],
        "outcomes": as_assumed(plan),
        "data_read": plan.pilot.data.account if plan.pilot else [],
        "warnings": cautions(plan, n),
    }


def power(plan: Plan, n: int) -> Power:
    """What `latentpower.power` returns."""
    return Power(**_facts(plan, whole("n", n)))


def sample_size(plan: Plan) -> SampleSize:
    """What `latentpower.sample_size` returns."""
    facts = _facts(plan, plan.n)
    later = Plan(plan.study, plan.pilot, plan.estimates)  # with nothing cached, so that the result can be pickled
    interval = partial(uncertainty, later, plan.n, facts["power"])
    return SampleSize(**facts, n_alone=sizes_alone(plan), _uncertainty=interval)
