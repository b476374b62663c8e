"""Where the finite formula can be trusted, and what it costs to simulate instead."""

from math import prod

import numpy as np

from ..core.design import Design
from ..core.law import Law
from ..core.protocol import STANDARD
from ..core.response import Responder


def doubt(design: Design, method: str, law: Law, n_c: int, n_t: int) -> str | None:
    return None


def trial_cost(design, method, n_c, n_t) -> float:
    return 0.3


def settling_trials(cost):
    return 10000
