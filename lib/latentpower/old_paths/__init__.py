"""Module paths that notebooks copied out of earlier releases import. Nothing else in the project may use them."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each old path, and the module that serves it now. A package that is gone has None.
MOVED = {
    "latentpower.analysis": None,
    "latentpower.analysis.explanation": "latentpower.old_paths.design",
    "latentpower.analysis.plan": "latentpower.old_paths.design",
    "latentpower.analysis.sensitivity": "latentpower.planning.sensitivity",
    "latentpower.analysis.verification": "latentpower.planning.verification",
    "latentpower.core.scenarios": "latentpower.core.simulate.scenarios",
    "latentpower.inputs": None,
    "latentpower.inputs.study": "latentpower.study.loading",
    "latentpower.paper": None,
    "latentpower.paper.composite": "latentpower_notebooks.old_paths.composite",
    "latentpower.paper.muse": "latentpower_notebooks.old_paths.muse",
    "latentpower.paper.verdicts": "latentpower_notebooks.old_paths.composite",
    "latentpower.reporting.design_figures": "latentpower.old_paths.design",
    "latentpower.reporting.design_tables": "latentpower.old_paths.design",
    "latentpower.reporting.paper_views": "latentpower_notebooks.old_paths.views",
    "latentpower.reporting.parameters": "latentpower.running.parameters",
    "latentpower.reporting.pilot_section": "latentpower.notebook.data_sections",
    "latentpower.reporting.prose": "latentpower.old_paths.design",
    "latentpower.reporting.teaching": "latentpower_notebooks.teaching",
}


class _Alias(ModuleType):
    """It has the names of the module that serves it or, as a package, its old modules."""

    def __getattr__(self, name: str) -> Any:
        if f"{self.__name__}.{name}" in MOVED:
            return import_module(f"{self.__name__}.{name}")
        if (target := MOVED[self.__name__]) is None or name.startswith("__"):
            raise AttributeError(name)
        return getattr(import_module(target), name)


class _Finder:
    """The import system's finder and loader of the aliases."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=MOVED[name] is None) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _Alias(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        """An alias has no code of its own."""


def install() -> None:
    """Make the old paths importable."""
    sys.meta_path.insert(0, _Finder())
