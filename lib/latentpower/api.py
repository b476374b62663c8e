"""The public functions. Each takes what `load_study` takes, and any keyword that it does not name changes the study."""

import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .errors import StudyWarning
from .planning import answers
from .planning.answers import whole
from .planning.plan import Plan
from .results import Analysis, Fit, Power, SampleSize, Simulation
from .study.combinations import idle_in_design
from .study.loading import Source, load_study

if TYPE_CHECKING:
    from .trial_design import TrialDesign

_MOST_JOBS = 1024


def _warn(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, StudyWarning, stacklevel=3)


def sample_size(study: Source, **changes: Any) -> SampleSize:
    """The smallest trial in which the planned test has the study's target power.

    The model is that of McMenamin, Barrett, Berglind and Wason (arXiv:1912.05258). Where no formula holds, as with
    rare events, the size is settled by simulation, which takes some seconds and always gives the same answer.

    >>> outcome = {"name": "Pain", "type": "continuous", "effect": 5, "sd": 10}
    >>> sample_size({"endpoint": "co-primary", "outcomes": [outcome]}).n_treatment
    64
    """
    result = answers.sample_size(Plan.of(load_study(study, **changes)))
    _warn(result.warnings)
    return result


def power(study: Source, n: int, **changes: Any) -> Power:
    """The study's power with n treated patients, and the controls that its allocation gives them.

    >>> round(power({"endpoint": "composite", "variance": 0.25, "risk_difference": 0.2}, 100).power, 3)
    0.807
    """
    result = answers.power(Plan.of(load_study(study, **changes)), n)
    _warn(result.warnings)
    return result


def fit(study: Source, pilot: Any = None, **changes: Any) -> Fit:
    """Fit the latent model to the study's pilot, or to the DataFrame `pilot`, by maximum likelihood.

    Missing outcomes are integrated out, which is valid if they are missing at random.
    """
    from .inference.estimates import summarise_fit
    from .inference.fitting import fit_pilot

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
    from .core.simulate.scenarios import without_benefit
    from .planning.engine import simulate_all
    from .planning.verification import beside

    jobs = None if jobs in (None, -1) else whole("jobs", jobs, _MOST_JOBS)
    plan = Plan.of(load_study(study, **changes))
    study = plan.study
    scenario = plan.scenario(plan.n if n is None else whole("n", n), beside(plan))
    if null:
        scenario = without_benefit(scenario)
    (tallies,) = simulate_all([scenario], study.replicates, study.seed, jobs=jobs)
    own = tallies[plan.analysis.name]
    notes = list(idle_in_design(study))
    if own.failed:
        notes.insert(0, f"{own.failed} of {own.replicates} fits failed, and count as non-rejections.")
    _warn(notes)
    return Simulation(
        **own.summary(),
        method=plan.analysis.name,
        methods={name: tally.summary() for name, tally in tallies.items()},
        rate_by_dose=dict(zip(study.doses, own.share("winners"), strict=True)) if study.doses else None,
        rate_all_doses=own.share("all_win") if study.doses else None,
        null=bool(null),
        n_treatment=scenario.n_treated,
        n_control=scenario.n_control,
        replicates=own.replicates,
        seed=study.seed,
        warnings=notes,
    )


def analyse(study: Source, data: Any = None, output: str | os.PathLike[str] | None = None, **changes: Any) -> Analysis:
    """Run the planned test on the finished trial: the study's `data`, or the DataFrame `data`.

    It is the test that the study was sized for, run by the function that judges simulated trials. With `output`, a
    report is written to that folder too.
    """
    from .inference.finished import Finished

    study = load_study(study, **changes, **({} if data is None else {"data": data}))
    result = Finished.of(study).result
    if output is not None:
        from .running.build import build_analysis

        result = replace(result, path=str(build_analysis(study, Path(output))))
    _warn(result.warnings)
    return result


def design(study: Source, **changes: Any) -> "TrialDesign":
    """The study as an object to explore: its size, and tables and figures of power, methods and sensitivity.

    >>> outcome = {"name": "Pain", "type": "continuous", "effect": 5, "sd": 10}
    >>> trial = design({"endpoint": "co-primary", "outcomes": [outcome]})
    >>> trial.grid({"Pain.sd": [10, 12]}).n_treatment.tolist()
    [64, 92]
    """
    from .trial_design import TrialDesign  # brings in pandas

    return TrialDesign(Plan.of(load_study(study, **changes)))


def report(study: Source, output: str | os.PathLike[str] | None = None, **changes: Any) -> Path:
    """Build a report in the folder `output`, and return the path of its HTML file.

    `study` may also be the name of a shipped report, such as "muse", or a notebook that `new` copied out.
    """
    from .running.build import build

    return build(study, None if output is None else Path(output), changes)


def new(kind: str, file: str | os.PathLike[str] | None = None, **changes: Any) -> Path:
    """Write a commented study file, or a copy of a shipped notebook, to start from. It never overwrites."""
    from .study.starters import write_starter

    return write_starter(kind, None if file is None else Path(file), changes)
