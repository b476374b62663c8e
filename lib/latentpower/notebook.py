"""What the design and analysis notebooks use to read their parameters and to show a report."""

from .reporting.analysis_report import AnalysisReport
from .reporting.design_report import DesignReport
from .reporting.parameters import read_study

__all__ = ["AnalysisReport", "DesignReport", "read_study"]
