"""Small studies, and patients simulated without the library."""

from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from scipy.stats import norm

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
Z = norm.ppf(0.975)


def cases(name):
    return {case["name"]: case for case in yaml.safe_load((REFERENCE / name).read_text("utf-8"))}


def real_pilot(name):
    study = cases("fits.yaml")[name]["study"]
    return study | {"pilot": study["pilot"] | {"file": str(REFERENCE / study["pilot"]["file"])}}


def continuous(name="c", **keys):
    return {"name": name, "type": "continuous", "effect": 0.4, "sd": 1, "responder": 0} | keys


def ordinal(name="o", **keys):
    return {"name": name, "type": "ordinal", "control": [0.2, 0.3, 0.3, 0.2], "effect": 0.4, "responder": 2} | keys


def binary(name="b", **keys):
    return {"name": name, "type": "binary", "control": 0.5, "effect": 0.4, "responder": 1} | keys


def study(endpoint, *outcomes, **keys):
    outcomes = outcomes or (continuous(), ordinal(), binary())
    return {"endpoint": endpoint, "outcomes": list(outcomes), "correlation": 0.4} | keys


def random_correlation(rng, size, spare=3):
    factor = rng.normal(size=(size, size + spare))
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    return np.where(np.eye(size), 1, factor @ factor.T)


def patients(count=200, seed=1, treated=0.5):
    """From the model of `study`, with a second continuous outcome d that depends on a baseline and a site."""
    rng = np.random.default_rng(seed)
    arm = (np.arange(count) < treated * count).astype(int)
    c, o, b, d = np.linalg.cholesky(np.where(np.eye(4), 1, 0.4)) @ rng.normal(size=(4, count)) + 0.4 * arm
    base, site = rng.normal(size=count), rng.choice(["north", "south", "west"], count)
    codes = {"o": np.digitize(o, norm.ppf([0.2, 0.5, 0.8])), "b": (b > 0).astype(int)}
    return pd.DataFrame(
        {"arm": arm, "c": c, "d": d + 0.7 * base + (site == "west"), "base": base, "site": site} | codes
    )


def piloted(names="cob", endpoint="composite", **keys):
    """A study that leaves everything to a pilot made by `patients`. A keyword adds keys to the outcome of its name."""
    kinds = {"c": ("continuous", 0), "d": ("continuous", 0), "o": ("ordinal", 2), "b": ("binary", 1)}
    outcomes = [{"name": n, "type": kinds[n][0], "responder": kinds[n][1]} | keys.get(n, {}) for n in names]
    return {"endpoint": endpoint, "pilot": {"arm": "arm", "treated": 1}, "outcomes": outcomes}
