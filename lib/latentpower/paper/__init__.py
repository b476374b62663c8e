"""The analyses of McMenamin, Barrett, Berglind and Wason (arXiv:1912.05258), run again."""
