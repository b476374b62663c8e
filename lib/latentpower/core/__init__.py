"""The numerical core. It knows nothing of files, labels, plots or Jupyter; higher is better for every outcome."""
