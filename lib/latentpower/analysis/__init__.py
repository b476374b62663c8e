"""Questions asked of a study: its pilot, its uncertainty, its sensitivity and its check by simulation."""
