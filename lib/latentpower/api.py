"""The public functions. Each takes what `load_study` takes, and any keyword that it does not name changes the study."""

import os
import warnings
from pathlib import Path
from typing import Any

from .analysis.plan import Plan, whole
from .errors import StudyWarning
from .inputs.study import Source, load_study
from .results import Fit, Power, SampleSize, Simulation


def _warn(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, StudyWarning, stacklevel=3)


def sample_size(study: Source, **changes: Any) -> SampleSize:
    """The smallest trial that reaches the study's target power, by large-sample theory; `simulate` checks it.

    The model is that of McMenamin, Barrett, Berglind and Wason (arXiv:1912.05258).

    >>> outcome = {"name": "Pain", "type": "continuous", "effect": 5, "sd": 10}
    >>> sample_size({"endpoint": "co-primary", "outcomes": [outcome]}).n_treatment
    63
    """
    result = Plan.of(load_study(study, **changes)).sample_size()
    _warn(result.warnings)
    return result


def power(study: Source, n: int, **changes: Any) -> Power:
    """The study's power with n treated patients, and the controls that its allocation gives them.

    >>> round(power({"endpoint": "composite", "variance": 0.25, "risk_difference": 0.2}, 100).power, 3)
    0.807
    """
    result = Plan.of(load_study(study, **changes)).power(n)
    _warn(result.warnings)
    return result


def fit(study: Source, pilot: Any = None, **changes: Any) -> Fit:
    """Fit the latent model to the study's pilot, or to the DataFrame `pilot`, by maximum likelihood.

    Missing outcomes are integrated out, which is valid if they are missing at random.
    """
    from .analysis.estimates import summarise_fit
    from .analysis.fitting import fit_pilot

    result = summarise_fit(fit_pilot(load_study(study, **changes, **({} if pilot is None else {"pilot": pilot}))))
    _warn(result.warnings)
    return result


def simulate(
    study: Source, n: int | None = None, *, null: bool = False, jobs: int | None = None, **changes: Any
) -> Simulation:
    """Simulate and analyse whole trials of n treated patients; by default, of the size that the study needs.

    `replicates` and `seed` are the study's, or keywords. With `null`, the trials come from the least favourable null
    hypothesis. `jobs` is the number of workers, all the cores by default; it does not change the result.
    """
    from .analysis.engine import scenario_of, simulate_all

    plan = Plan.of(load_study(study, **changes))
    scenario = scenario_of(plan, plan.n if n is None else whole("n", n), null=null)
    (tallies,) = simulate_all([scenario], plan.study.replicates, plan.study.seed, jobs=jobs)
    own = tallies[plan.analysis]
    notes = [f"{own.failed} of {own.replicates} fits failed, and count as non-rejections."] * (own.failed > 0)
    _warn(notes)
    return Simulation(
        **own.summary(),
        method=plan.analysis,
        methods={name: tally.summary() for name, tally in tallies.items()},
        null=bool(null),
        n_treatment=scenario.n_treated,
        n_control=scenario.n_control,
        replicates=own.replicates,
        seed=plan.study.seed,
        warnings=notes,
    )


def report(study: Source, output: str | os.PathLike[str] | None = None, **changes: Any) -> Path:
    """Build a report in the folder `output`, and return the path of its HTML file.

    `study` may also be the name of a shipped report, such as "muse", or a notebook that `new` copied out.
    """
    from .running.build import build

    return build(study, None if output is None else Path(output), changes)


def new(kind: str, file: str | os.PathLike[str] | None = None, **changes: Any) -> Path:
    """Write a commented study file, or a copy of a shipped notebook, to start from. It never overwrites."""
    from .inputs.starters import write_starter

    return write_starter(kind, None if file is None else Path(file), changes)
