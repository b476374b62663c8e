"""Sample sizes for trials that judge a treatment on several outcomes at once.

The names in `__all__` are public and stay. The subpackages are not: they serve the commands and the notebooks.
"""

from .api import fit, load_study, new, power, report, sample_size, simulate
from .errors import StudyError, StudyWarning

__all__ = ["StudyError", "StudyWarning", "fit", "load_study", "new", "power", "report", "sample_size", "simulate"]
