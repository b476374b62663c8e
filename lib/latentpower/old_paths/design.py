"""What the design and MUSE notebooks of earlier releases take from the modules that they import."""

import pandas as pd
from matplotlib.figure import Figure

from ..planning import answers, plan
from ..planning.explanation import criteria_table, methods, multiplicity_table  # noqa: F401
from ..planning.sensitivity import Sensitivity
from ..planning.verification import Verification
from ..reporting import figures, tables
from ..reporting.design_text import answer, basis, pilot_uncertainty, verdict, why, worst_case  # noqa: F401
from ..reporting.figures import familywise_error, ranking  # noqa: F401
from ..reporting.protocol_text import endpoint, expected, protocol  # noqa: F401
from ..reporting.tables import alone, assumption_name, assumptions, correlations  # noqa: F401
from ..results import SampleSize
from ..wording import listed, stated  # noqa: F401


class Plan(plan.Plan):
    """A plan that gives its own answer."""

    def sample_size(self) -> SampleSize:
        """What `latentpower.sample_size` returns."""
        return answers.sample_size(self)


def methods_table(plan: Plan) -> pd.DataFrame:
    """Each method's size, under a report's headings."""
    return tables.headed(methods(plan))


def simulated(check: Verification) -> pd.DataFrame:
    """The check by simulation, under a report's headings."""
    return tables.headed(tables.checks(check))


def varied(plan: Plan, found: Sensitivity) -> pd.DataFrame:
    """The sensitivity analysis, under a report's headings."""
    return tables.headed(tables.variants(plan, found))


def outcomes(plan: Plan) -> list[Figure]:
    """A figure for each outcome."""
    return [figures.outcomes(plan, [k]) for k in range(len(plan.names))]


def power(plan: Plan) -> list[Figure]:
    """Power against size, by outcome and by method."""
    return [figures.power_of_outcomes(plan), figures.power_of_methods(plan)]
