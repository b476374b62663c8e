"""What the design notebook of release 8870590 takes from the modules that it imports."""

import pandas as pd

from ..planning import answers, plan
from ..planning.explanation import criteria_table, methods, multiplicity_table
from ..reporting.headings import headed
from ..results import SampleSize

__all__ = ["Plan", "criteria_table", "methods_table", "multiplicity_table"]


class Plan(plan.Plan):
    """A plan that gives its own answer."""

    def sample_size(self) -> SampleSize:
        """What `latentpower.sample_size` returns."""
        return answers.sample_size(self)


def methods_table(plan: Plan) -> pd.DataFrame:
    """Each method's size, under a report's headings."""
    found = methods(plan)
    return headed(found.drop(columns="real_power") if found.power.equals(found.real_power) else found)
