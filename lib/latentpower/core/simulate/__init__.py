"""Simulated trials, and the scenarios in which they are run."""
