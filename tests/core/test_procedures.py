from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from helpers import random_correlation
from latentpower.core.model.rules import Event, Rule, chance
from latentpower.core.tests.procedures import Graph, Procedure
from rule_helpers import random_graph, rejected_by_graph


@pytest.mark.parametrize("count", [2, 3, 4, 7])
def test_random_graphs_against_the_published_algorithm(count):
    rng = np.random.default_rng(count)
    weights, edges = random_graph(rng, count)
    graph = Graph(tuple(weights), tuple(map(tuple, edges)))
    procedure = replace(Procedure.over(count, 0.025), multiplicity="graph", graph=graph)
    corr, mean = random_correlation(rng, count), rng.uniform(2, 3.5, count)
    z = mean + rng.normal(size=(40_000, count)) @ np.linalg.cholesky(corr).T
    found = procedure.significant(z, corr)
    assert found[:150].tolist() == [rejected_by_graph(p, weights, edges) for p in norm.sf(z[:150])]
    assert all((one > procedure.judged_at(one, corr)).tolist() == own.tolist() for one, own in zip(z[:30], found))  # noqa: B905
    for claim in (Rule.all_of([Event(count - 1)]), Rule.at_least(2, count)):
        power = chance(procedure.event(claim), mean - procedure.critical(corr)[:, None], corr)
        assert power == pytest.approx(claim.holds(found.T[None]).mean(), abs=0.008)


@pytest.mark.parametrize("name", ["bonferroni", "holm", "hochberg", "max-t", "fixed-sequence"])
def test_secondaries_of_doses_keep_the_familywise_error_under_every_partial_null(name):
    """Two doses, each with a primary test and two secondary ones. A false null is certain to be rejected."""
    procedure = Procedure(0.025, name, ((0,), (3,)), ((1, 2), (4, 5)))
    z = np.random.default_rng(0).normal(size=(6000, 6))
    corr = np.broadcast_to(np.eye(6), (len(z), 6, 6))
    for first in range(4):
        for second in range(4 - first // 3):
            is_null = np.concatenate([np.arange(3) >= first, np.arange(3) >= second])
            found = procedure.significant(np.where(is_null, z, np.inf), corr)
            assert found[:, is_null].any(axis=1).mean() < 0.031
            assert is_null[0] or is_null[3] or found[:, ~is_null].all()
