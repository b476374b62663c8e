"""Code that only the shipped notebooks need."""
