"""The `latentpower` command."""

import argparse
import io
import json
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from . import api
from .errors import StudyError, StudyWarning
from .inputs.documents import parse
from .inputs.study import load_study
from .interrupts import on_interrupt
from .resources import examples

_SIZED = "the number of treated patients to analyse"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise StudyError(f"{message}. See {self.prog} --help")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="latentpower", description="Size a trial that is judged on several outcomes.")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, study: str | None = "a study file, or a results.json") -> Any:
        one = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if study:
            one.add_argument("study", metavar="STUDY", help=study)
        one.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="such as Pain.sd=22")
        one.add_argument("--json", action="store_true", help="print the result as JSON")
        return one

    report = command("report", "build a report", "a study file, a results.json, a notebook, or a shipped report's name")
    report.add_argument("-o", "--output", type=Path, metavar="DIR", help="default: reports/NAME")
    reports = command("reports", "build every shipped report, and an index page", None)
    reports.add_argument("-o", "--output", type=Path, metavar="DIR", default=Path("reports"), help="default: reports")
    command("size", "print the smallest size that reaches the target power")
    command("power", "print the power at a given size").add_argument("--n", type=int, required=True, help=_SIZED)
    command("fit", "fit the latent model to the study's pilot")
    simulate = command("simulate", "simulate and analyse whole trials")
    simulate.add_argument("--n", type=int, help=f"{_SIZED}; default: the study's size")
    simulate.add_argument("--replicates", type=int, metavar="R", help="default: the study's")
    simulate.add_argument("--jobs", type=int, metavar="J", help="workers; default: every core")
    simulate.add_argument("--null", action="store_true", help="under the least favourable null hypothesis")
    simulate.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
    new = command("new", "write a commented study file, or a notebook, to start from", None)
    new.add_argument("kind", metavar="KIND", help=f"{', '.join(examples())}; or design, muse, simulations, lesson")
    new.add_argument("file", metavar="FILE", nargs="?", help="default: study.yaml, or KIND.ipynb")
    return parser


def _changes(settings: list[str]) -> dict[str, Any]:
    changes = {}
    for setting in settings:
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not (key and equals):
            raise StudyError(f"--set {setting!r} must be KEY=VALUE, such as --set power=0.9")
        is_text = key in ("title", "pilot.file") and value[:1] not in "'\""
        changes[key] = value if is_text else parse(value, f"--set {key}")
    return changes


@contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise StudyError("--scheduler needs Dask. Install latentpower with its extra, [dask].") from None
    from joblib import parallel_config

    with Client(address), parallel_config(backend="dask"):
        yield


def _run(args: argparse.Namespace) -> Any:
    changes = _changes(args.set)
    if args.command == "new":
        from .inputs.starters import write_starter

        return write_starter(args.kind, args.file and Path(args.file), changes)
    if args.command in ("report", "reports"):
        from .running.build import build, build_shipped

        return (
            build(args.study, args.output, changes) if args.command == "report" else build_shipped(args.output, changes)
        )
    study = load_study(args.study, **changes)
    if args.command == "simulate":
        study = study if args.replicates is None else load_study(study, replicates=args.replicates)
        with _cluster(args.scheduler):
            return api.simulate(study, args.n, null=args.null, jobs=args.jobs)
    if args.command == "power":
        return api.power(study, args.n)
    return api.fit(study) if args.command == "fit" else api.sample_size(study)


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a Windows console may lack a letter of an outcome's name
    try:
        args = _parser().parse_args(argv)
        with on_interrupt(signal.default_int_handler), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", StudyWarning)
            result = _run(args)
        data = {"path": str(result)} if isinstance(result, Path) else result.to_dict()
        print(json.dumps(data, indent=2, allow_nan=False) if args.json else result, flush=True)
        for message in dict.fromkeys(str(warning.message) for warning in caught):
            print(f"warning: {message}", file=sys.stderr)
    except (StudyError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    return 0
