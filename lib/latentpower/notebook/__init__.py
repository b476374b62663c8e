"""What a notebook uses to read its parameters and to show a report. docs/notebooks.md describes each name."""

from ..reporting import page, plots
from ..resources import example_data
from ..running.parameters import read_settings, read_study
from ..wording import listed, percent, stated
from .analysis_report import AnalysisReport
from .design_report import DesignReport

__all__ = [
    "AnalysisReport",
    "DesignReport",
    "example_data",
    "listed",
    "page",
    "percent",
    "plots",
    "read_settings",
    "read_study",
    "stated",
]
