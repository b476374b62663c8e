"""Random rules, and plain ways to apply a rule or a graph that share no code with the library."""

import numpy as np
import pandas as pd
from scipy.stats import norm

SHARES = [0.2, 0.3, 0.3, 0.2]
AT_BASELINE = [0.05, 0.15, 0.4, 0.4]
OUTCOMES = [
    {"name": "c", "type": "continuous", "better": "lower", "control": 5, "effect": 0.8, "sd": 2},
    {"name": "d", "type": "continuous", "control": 10, "effect": 1.2, "sd": 3},
    {"name": "o", "type": "ordinal", "better": "lower", "control": SHARES, "effect": 0.4},
    {"name": "b", "type": "binary", "control": 0.4, "effect": 0.4},
]
SIGNS = {"c": -1, "d": 1, "o": -1, "b": 1}
BASELINES = {
    "c": {"baseline_correlation": 0.6, "at_baseline": {"mean": 6.5, "sd": 1.2}},
    "o": {"baseline_correlation": 0.7, "at_baseline": AT_BASELINE},
}
VALUES = [{"c": 3}, {"c": 5}, {"c": 7}, {"d": 8}, {"d": 11}, {"o": 0}, {"o": 1}, {"o": 2}, {"b": 1}]
CHANGES = [{"c": {"change": -2}}, {"c": {"percent": -30}}, {"c": {"change": 0}}, {"o": {"change": -1}}]


def design(changes=False, **keys):
    outcomes = [outcome | (BASELINES.get(outcome["name"], {}) if changes else {}) for outcome in OUTCOMES]
    signs = np.array(list(SIGNS.values()))
    corr = np.where(np.eye(4), 1, 0.4 * np.outer(signs, signs))
    return {"endpoint": "composite", "outcomes": outcomes, "correlation": corr.tolist(), "method": "standard"} | keys


def patients(rng, count, treated):
    """As `design` describes them. A baseline is its own outcome plus noise."""
    errors = np.linalg.cholesky(np.where(np.eye(4), 1, 0.4)) @ rng.normal(size=(4, count))
    c, d, o, b = errors + 0.4 * treated
    c0, o0 = (r * errors[k] + (1 - r * r) ** 0.5 * rng.normal(size=count) for k, r in ((0, 0.6), (2, 0.7)))
    values = {"c": 5 - 2 * c, "d": 10 + 3 * d, "o": np.digitize(-o, norm.ppf(np.cumsum(SHARES)[:-1]))}
    before = {"c0": 6.5 - 1.2 * c0, "o0": np.digitize(-o0, norm.ppf(np.cumsum(AT_BASELINE)[:-1]))}
    return pd.DataFrame(values | before | {"b": (b > norm.ppf(0.6)) * 1, "arm": treated})


def random_rule(rng, leaves, depth=2):
    if not depth:
        return leaves[rng.integers(len(leaves))]
    parts = [random_rule(rng, leaves, rng.integers(depth)) for _ in range(rng.integers(2, 5))]
    points = rng.integers(1, 4, len(parts)).tolist()
    forms = [
        {"all": parts[:2]},
        {"any": parts[:2]},
        {"at_least": 2, "of": parts},
        {"at_least": (sum(points) + 1) // 2, "of": parts, "points": points},
    ]
    return forms[rng.integers(len(forms))]


def holds(rule, data):
    """A missing value fails its criteria."""
    parts = [holds(part, data) for part in rule.get("all") or rule.get("any") or rule.get("of") or []]
    if parts:
        needed = len(parts) if "all" in rule else rule.get("at_least", 1)
        return np.dot(rule.get("points", [1] * len(parts)), parts) >= needed
    ((name, limit),) = rule.items()
    value = data[name]
    if isinstance(limit, dict):
        ((kind, limit),) = limit.items()
        value = (value - data[f"{name}0"]) / (data[f"{name}0"] / 100 if kind == "percent" else 1)
    return (SIGNS[name] * value.round(9) >= SIGNS[name] * limit).to_numpy()


def random_graph(rng, count):
    """Sparse, with an edge from each test to the next so that all can be reached."""
    weights = rng.dirichlet(np.ones(count)) * (np.arange(count) < rng.integers(1, count + 1))
    edges = rng.random((count, count)) * (rng.random((count, count)) < 0.4) + np.roll(np.eye(count), 1, axis=1)
    np.fill_diagonal(edges, 0)
    return weights / weights.sum(), edges / edges.sum(axis=1, keepdims=True)


def rejected_by_graph(p, weights, edges, alpha=0.025):
    """Algorithm 1 of Bretz, Maurer, Brannath and Posch (2009), for one trial."""
    weights, edges, left = list(weights), np.array(edges), set(range(len(p)))
    while passing := [j for j in left if p[j] < alpha * weights[j]]:
        left.remove(j := passing[0])
        new = np.zeros_like(edges)
        for i in left:
            weights[i] += weights[j] * edges[j, i]
            for k in left - {i}:
                if edges[i, j] * edges[j, i] < 1 - 1e-12:
                    new[i, k] = (edges[i, k] + edges[i, j] * edges[j, k]) / (1 - edges[i, j] * edges[j, i])
        edges = new
    return [j not in left for j in range(len(p))]
