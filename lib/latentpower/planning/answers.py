"""A study's answers: its size, or its power at a size, with everything that qualifies them."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..core.power.curve import MAX_SIZE
from ..errors import StudyError
from ..results import Power, SampleSize
from ..study.schema import brief
from .cautions import cautions
from .description import as_assumed
from .sizing import Sizing
from .uncertainty import uncertainty


def whole(name: str, value: Any, most: int = MAX_SIZE, least: int = 1) -> int:
    is_number = isinstance(value, int | float | np.integer) and not isinstance(value, bool)
    if not is_number or not least <= value <= most or value % 1:
        raise StudyError(f"{name}: {brief(value)} must be a whole number from {least} to {most:,}.")
    return int(value)


class Plan(Sizing):
    def _facts(self, n: int) -> dict[str, Any]:
        study = self.study
        reached = self.reached(n)
        enrol_t, enrol_c = self.enrol(n)
        real_power = None
        if study.outcomes:
            real_power = reached.power if self.is_finite else self.real.power_at(n)
        return {
            "endpoint": study.endpoint,
            "method": study.method,
            "n_treatment": n,
            "n_control": self.controls(n),
            "n_total": self.total(n),
            "n_enrol": self.total_to_enrol(n),
            "n_enrol_treatment": enrol_t,
            "n_enrol_control": enrol_c,
            "power": reached.power,
            "real_power": real_power,
            "familywise_error": self.formula.familywise_error(n),
            "risk_difference": self.risk_difference,
            "variance": None if self.risk_difference is None else self.formula.variance(),
            "response_control": None if self.rates is None else float(self.rates[0]),
            "response_treatment": None if self.rates is None else float(self.rates[1]),
            "power_alone": self.powers_alone(n),
            "approximation": "finite" if self.is_finite else "large-sample",
            "simulated_trials": reached.trials,
            "alpha": study.alpha,
            "sided": study.sided,
            "power_by_dose": dict(zip(study.doses, reached.by_dose, strict=True)) if study.doses else None,
            "power_all_doses": reached.all_doses if study.doses else None,
            "outcomes": as_assumed(self),
            "warnings": cautions(self, n),
        }

    def power(self, n: int) -> Power:
        return Power(**self._facts(whole("n", n)))

    def sample_size(self) -> SampleSize:
        facts = self._facts(self.n)
        later = replace(self, twin=None)  # with nothing cached, so that the result can be pickled
        interval = partial(uncertainty, later, self.n, facts["power"])
        return SampleSize(**facts, n_alone=self.sizes_alone(), _uncertainty=interval)
