"""The route from a notebook to a folder that holds its report: running, rendering and publishing."""
