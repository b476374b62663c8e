"""A design, the law of its test statistics, and power by formula."""
