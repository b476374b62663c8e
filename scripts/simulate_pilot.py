"""Write data/pilots/muse-simulated.csv: 100 simulated patients in each arm, with MUSE's published summaries."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from latentpower.resources import DATA

CORRELATION = [[1, 0.448, 0.521, 0.003], [0.448, 1, 0.448, -0.031], [0.521, 0.448, 1, 0.066], [0.003, -0.031, 0.066, 1]]

if __name__ == "__main__":
    rng, treated = np.random.default_rng(1912), np.repeat([0, 1], 100)
    sledai, pga, bilag, taper = np.linalg.cholesky(CORRELATION) @ rng.standard_normal((4, len(treated)))
    patients = {
        "simulated_patient": np.arange(1, len(treated) + 1),
        "arm": np.where(treated, "active", "placebo"),
        "SLEDAI": (4.42 + 0.88 * treated + 18**0.5 * sledai).round(1),
        "PGA": (1.01 + 0.38 * treated + 0.35**0.5 * pga).round(2),
        "BILAG": np.searchsorted(ndtri([0.05, 0.2, 0.4, 0.65]), bilag + 0.24 * treated),
        "Taper": (taper + 0.4 * treated > ndtri(0.62)).astype(int),
    }
    pd.DataFrame(patients).to_csv(DATA / "pilots" / "muse-simulated.csv", index=False, lineterminator="\n")
