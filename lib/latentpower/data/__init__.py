"""Patients' files: their formats, rows and cells, read into a trial's data."""
