"""What the notebook `compare` needs: the designs, how they differ, and how much each difference explains."""

from .designs import Design, Settings, read_designs, sizes
from .differences import differences
from .explanation import Explanation, explain
from .report import ComparisonReport

__all__ = ["ComparisonReport", "Design", "Explanation", "Settings", "differences", "explain", "read_designs", "sizes"]
