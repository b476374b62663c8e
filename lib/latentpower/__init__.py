"""Sample sizes for trials that judge a treatment on several outcomes at once.

The names in `__all__` are public and stay. The subpackages are not: they serve the commands and the notebooks.
The functions are imported when first used, so that `latentpower --help` does not wait for SciPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import old_paths
from .errors import StudyError, StudyWarning

__version__ = "0.1.0"
__all__ = [
    "StudyError",
    "StudyWarning",
    "analyse",
    "compare",
    "design",
    "fit",
    "load_study",
    "new",
    "power",
    "report",
    "sample_size",
    "simulate",
]
_SUBMODULES = ("api", "core", "resources", "results")
old_paths.install()

if TYPE_CHECKING:
    from .api import analyse, compare, design, fit, load_study, new, power, report, sample_size, simulate
else:  # a type checker that saw __getattr__ would accept any mistyped name

    def __getattr__(name: str) -> Any:
        if name in __all__:
            return getattr(import_module(".api", __name__), name)
        if name not in _SUBMODULES and f"{__name__}.{name}" not in old_paths.MOVED:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return import_module(f".{name}", __name__)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
