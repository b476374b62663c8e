"""The study file: its keys, their checks, and its translation into a design."""
