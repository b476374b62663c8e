"""The notebooks and data that the package carries, and a fingerprint of what is installed."""

import hashlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from platform import python_version

from .errors import StudyError, nearest

PACKAGE = Path(__file__).parent
THEME = PACKAGE / "reporting" / "theme.mplstyle"
# A wheel holds copies of these two folders; a clone has them at its root.
_ROOT = PACKAGE / "bundled" if (PACKAGE / "bundled").is_dir() else PACKAGE.parents[1]
NOTEBOOKS = _ROOT / "notebooks"
DATA = _ROOT / "data"
# The notebooks' own code: among them in a clone, and beside this package in a wheel.
_NOTEBOOK_CODE = (PACKAGE.parent if _ROOT.parent == PACKAGE else NOTEBOOKS) / "latentpower_notebooks"


def examples() -> dict[str, Path]:
    """The shipped study files, by name."""
    return {path.stem: path for path in sorted((DATA / "studies").glob("*.yaml"))}


def starters() -> dict[str, Path]:
    """Every study that can be copied out: the examples, and some that have no built report."""
    return examples() | {path.stem: path for path in sorted((DATA / "starters").glob("*.yaml"))}


def example_data(name: str) -> Path:
    """The CSV file of a trial that the package carries, such as "periodontal". data/README.md gives its source."""
    files = {path.stem: path for path in sorted(DATA.glob("pilots/*.csv"))}
    if name not in files:
        raise StudyError(f"there are no example data called {name!r}. {nearest(name, list(files))}")
    return files[name]


def lessons() -> dict[str, Path]:
    """The course, in order. The file `3-composites.ipynb` has the name `lesson-3`."""
    return {f"lesson-{path.stem.split('-')[0]}": path for path in sorted(NOTEBOOKS.glob("lessons/*.ipynb"))}


def notebooks() -> dict[str, Path]:
    """Every notebook that can be copied out, by name."""
    return {path.stem: path for path in sorted(NOTEBOOKS.glob("*.ipynb"))} | lessons()


def _version(package: str) -> str:
    from importlib.metadata import version  # slow to import, and --help needs only the names above

    return version(package)


def _digest(paths: Iterable[Path]) -> str:
    contents = sorted(path.read_bytes().replace(b"\r\n", b"\n") for path in paths)
    return hashlib.sha256(b"\0".join(contents)).hexdigest()[:16]


@cache
def core_fingerprint() -> str:
    """Changes with any code that a simulation's result depends on."""
    code = [*PACKAGE.glob("core/**/*.py"), PACKAGE / "planning" / "engine.py"]
    return _digest(code) + _version("numpy") + _version("scipy")


def fingerprint() -> str:
    """Changes with anything that a shipped report is built from."""
    own = (path for path in PACKAGE.glob("**/*") if PACKAGE / "bundled" not in path.parents)
    code = [path for path in own if path.suffix in (".py", ".css", ".js", ".j2", ".mplstyle")]
    stories = [*_NOTEBOOK_CODE.glob("**/*.py"), *notebooks().values()]
    return _digest([*code, *stories, *DATA.glob("*/*.csv"), *DATA.glob("*/*.yaml")])


def versions() -> dict[str, str]:
    """Of the packages that a result depends on, and of Python."""
    packages = ("latentpower", "numpy", "scipy", "statsmodels", "pandas", "papermill")
    return {name: _version(name) for name in packages} | {"python": python_version()}
