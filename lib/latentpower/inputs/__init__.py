"""The edge: study files and pilot data become a checked, standardised design."""
