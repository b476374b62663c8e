"""The public functions. Bad input raises a `StudyError`, and each of a result's `warnings` is a `StudyWarning` too."""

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

    Args:
        study: Anything that `load_study` takes.
        **changes: Values to replace, as for `load_study`.

    Returns:
        The patients to analyse (`n_treatment` on each dose, `n_control`) and to enrol (`n_enrol`), and their `power`.

    >>> outcome = {"name": "Pain", "type": "continuous", "effect": 5, "sd": 10}
    >>> sample_size({"endpoint": "co-primary", "outcomes": [outcome]}).n_treatment
    64
    """
    result = answers.sample_size(Plan.of(load_study(study, **changes)))
    _warn(result.warnings)
    return result


def power(study: Source, n: int, **changes: Any) -> Power:
    """The study's power at a given size.

    Args:
        study: Anything that `load_study` takes.
        n: The patients to analyse on each dose. The study's allocation gives the controls.
        **changes: Values to replace, as for `load_study`.

    Returns:
        The `power`, with that of each outcome alone and of each dose.

    >>> round(power({"endpoint": "composite", "variance": 0.25, "risk_difference": 0.2}, 100).power, 3)
    0.807
    """
    result = answers.power(Plan.of(load_study(study, **changes)), n)
    _warn(result.warnings)
    return result


def fit(study: Source, pilot: Any = None, **changes: Any) -> Fit:
    """Fit the latent model to the study's pilot, by maximum likelihood.

    Missing outcomes are integrated out, which is valid if they are missing at random.

    Args:
        study: Anything that `load_study` takes.
        pilot: A DataFrame to fit in place of the pilot's file.
        **changes: Values to replace, as for `load_study`.

    Returns:
        Each outcome's benefit (`effects`), the latent `correlation`, and a composite's `risk_difference`.

    >>> import pandas as pd
    >>> patients = pd.DataFrame({"arm": list("CCCCTTTT"), "Walk": [3.1, 5.2, 6.3, 9.4, 6.1, 8.2, 9.3, 12.4]})
    >>> study = {"endpoint": "co-primary", "outcomes": [{"name": "Walk", "type": "continuous"}]}
    >>> found = fit(study | {"pilot": {"arm": "arm", "treated": "T"}}, patients)
    >>> round(found.effects["Walk"]["estimate"], 2)
    3.0
    """
    from .inference.estimates import summarise_fit
    from .inference.fitting import fit_pilot

    result = summarise_fit(fit_pilot(load_study(study, **changes, **({} if pilot is None else {"pilot": pilot}))))
    _warn(result.warnings)
    return result


def simulate(
    study: Source, n: int | None = None, *, null: bool = False, jobs: int | None = None, **changes: Any
) -> Simulation:
    """Simulate whole trials, and analyse each by the planned test.

    Args:
        study: Anything that `load_study` takes. Its `replicates` and `seed` are used.
        n: The patients to analyse on each dose; by default, as many as the study needs.
        null: Draw the trials from the least favourable null hypothesis.
        jobs: The number of workers, all the cores by default. It does not change the result.
        **changes: Values to replace, as for `load_study`.

    Returns:
        The `rejection_rate`, with its `monte_carlo_se` and the number of `failed_fits`.

    >>> outcome = {"name": "Pain", "type": "continuous", "effect": 5, "sd": 10}
    >>> trials = simulate({"endpoint": "co-primary", "outcomes": [outcome]}, 64, jobs=1, replicates=2000)
    >>> round(trials.rejection_rate, 1)
    0.8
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
    if null:
        tallies = {name: tally.of_false_claims() for name, tally in tallies.items()}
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
    """Run the planned test on the finished trial.

    It is the test that the study was sized for, run by the function that judges simulated trials.

    Args:
        study: Anything that `load_study` takes.
        data: A DataFrame to analyse in place of the file that the study names as `data`.
        output: A folder in which to build a report too.
        **changes: Values to replace, as for `load_study`.

    Returns:
        The verdict (`success`), and in `tests` each test's `estimate`, interval and `p_value`.

    >>> import pandas as pd
    >>> patients = pd.DataFrame({"arm": list("CCCCTTTT"), "Walk": [3.1, 5.2, 6.3, 9.4, 6.1, 8.2, 9.3, 12.4]})
    >>> study = {"endpoint": "co-primary", "outcomes": [{"name": "Walk", "type": "continuous"}], "method": "standard"}
    >>> found = analyse(study | {"data": {"arm": "arm", "treated": "T"}}, patients)
    >>> found.success, round(found.tests["Walk"]["p_value"], 3)
    (False, 0.079)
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
    """The study as an object to explore in Jupyter.

    Args:
        study: Anything that `load_study` takes.
        **changes: Values to replace, as for `load_study`.

    Returns:
        An object with the `size`, and with methods that give tables and figures of power and sensitivity.

    >>> outcome = {"name": "Pain", "type": "continuous", "effect": 5, "sd": 10}
    >>> trial = design({"endpoint": "co-primary", "outcomes": [outcome]})
    >>> trial.grid({"Pain.sd": [10, 12]}).n_treatment.tolist()
    [64, 92]
    """
    from .trial_design import TrialDesign  # brings in pandas

    return TrialDesign(Plan.of(load_study(study, **changes)))


def report(study: Source, output: str | os.PathLike[str] | None = None, **changes: Any) -> Path:
    """Build a report: one HTML file, with its executed notebook, results.json and tables.

    Args:
        study: Anything that `load_study` takes, the name of a shipped report such as "muse", or a notebook.
        output: The folder, by default `reports/NAME`. Only an earlier report's files are ever replaced.
        **changes: Values to replace, as for `load_study`; or the notebook's parameters.

    Returns:
        The path of the HTML file.

    >>> report({"endpoint": "composite", "variance": 0.25, "risk_difference": 0.2}, "draft").as_posix()
    'draft/report.html'
    """
    from .running.build import build

    return build(study, None if output is None else Path(output), changes)


def compare(*studies: Source | list[Source], output: str | os.PathLike[str] | None = None, **changes: Any) -> Path:
    """Build one report on several designs: their sizes, the assumptions that differ, and their power curves.

    For two designs, it also says how much of the change each difference explains.

    Args:
        *studies: Two to eight studies or results.json files, or a list of them. A stored result is shown as recorded.
        output: The folder, by default `reports/compare`.
        **changes: Values to replace in every study, as for `load_study`.

    Returns:
        The path of the HTML file.

    >>> plan = {"endpoint": "composite", "variance": 0.25, "risk_difference": 0.2}
    >>> compare(plan, plan | {"power": 0.9}, output="both").as_posix()
    'both/report.html'
    """
    from .running.build import build_comparison

    sources = [one for given in studies for one in (given if isinstance(given, list | tuple) else [given])]
    return build_comparison(sources, None if output is None else Path(output), changes)


def new(kind: str, file: str | os.PathLike[str] | None = None, **changes: Any) -> Path:
    """Write a commented study file, or a copy of a shipped notebook, to start from.

    Args:
        kind: An example such as "composite", or a notebook such as "design".
        file: Where to write it, by default `study.yaml` or `KIND.ipynb`. Nothing is ever overwritten.
        **changes: Values to replace in a study, as for `load_study`.

    Returns:
        The path of the file. An example's patients are copied beside it.

    >>> load_study(new("composite", "mine.yaml", power=0.85)).power
    0.85
    """
    from .study.starters import write_starter

    return write_starter(kind, None if file is None else Path(file), changes)
