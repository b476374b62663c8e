"""The `latentpower` command. It imports the library only once it has a job to do, which keeps --help quick."""

import argparse
import io
import json
import os
import re
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any, NoReturn

from . import __version__
from .errors import StudyError, StudyWarning
from .interrupts import on_interrupt
from .resources import examples, notebooks

_SIZED = "the number of treated patients to analyse"
_TEXT_KEYS = ("title", "pilot.file", "data.file")  # --set takes these as typed, even with a colon or a bracket
_YAML = re.compile(r"^[\[{!]|^- |:\s")  # any other value is one word or number, and a # in it starts no comment
_STDOUT, _STDERR = 1, 2  # file descriptors
_BAD_INPUT, _INTERRUPTED = 2, 130  # exit statuses


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise StudyError(f"{message}. See {self.prog} --help")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="latentpower", description="Size a trial that is judged on several outcomes.")
    parser.add_argument("--version", action="version", version=f"latentpower {__version__}")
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
    compare = command("compare", "build one report on two to eight designs", None)
    compare.add_argument("studies", nargs="+", metavar="STUDY", help="a study file, or a design report's results.json")
    compare.add_argument("-o", "--output", type=Path, metavar="DIR", help="default: reports/compare")
    command("size", "print the smallest size that reaches the target power")
    command("power", "print the power at a given size").add_argument("--n", type=int, required=True, help=_SIZED)
    command("fit", "fit the latent model to the study's pilot")
    simulate = command("simulate", "simulate and analyse whole trials")
    simulate.add_argument("--n", type=int, help=f"{_SIZED}; default: the study's size")
    simulate.add_argument("--replicates", type=int, metavar="R", help="default: the study's")
    simulate.add_argument("--jobs", type=int, metavar="J", help="workers; default: every core")
    simulate.add_argument("--null", action="store_true", help="under the least favourable null hypothesis")
    simulate.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
    analyse = command("analyse", "run the planned test on the finished trial, which the study names as `data`")
    analyse.add_argument("-o", "--output", type=Path, metavar="DIR", help="also build a report there")
    new = command("new", "write a commented study file, or a notebook, to start from", None)
    new.add_argument("kind", metavar="KIND", help=f"{', '.join(examples())}; or a notebook: {', '.join(notebooks())}")
    new.add_argument("file", metavar="FILE", nargs="?", help="default: study.yaml, or KIND.ipynb")
    return parser


def _changes(settings: list[str]) -> dict[str, Any]:
    from .study.documents import parse
    from .study.values import scalar

    changes = {}
    for setting in settings:
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not (key and equals):
            raise StudyError(f"--set {setting!r} must be KEY=VALUE, such as --set power=0.9")
        if value.startswith(("'", '"')) or (key not in _TEXT_KEYS and _YAML.search(value)):
            changes[key] = parse(value, f"--set {key}")
        else:
            changes[key] = value if value and key in _TEXT_KEYS else scalar(value)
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

    try:
        client = Client(address)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise StudyError(
            f"--scheduler {address!r}: {str(error).rstrip('.')}. Give the address that the scheduler printed when it "
            "started, such as tcp://HOST:8786, and not its dashboard's."
        ) from None
    with client, parallel_config(backend="dask"):
        yield


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Keep standard output for the result, whatever a library or a worker prints meanwhile."""
    sys.stdout.flush()
    kept = os.dup(_STDOUT)
    try:
        os.dup2(_STDERR, _STDOUT)
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, _STDOUT)
        os.close(kept)


@contextmanager
def _safe_workers() -> Iterator[None]:
    """A new Python process imports from the working folder first, so a worker would run a random.py lying there."""
    if os.environ.get("PYTHONSAFEPATH"):
        yield
        return
    os.environ["PYTHONSAFEPATH"] = "1"
    try:
        yield
    finally:
        del os.environ["PYTHONSAFEPATH"]


def _run(args: argparse.Namespace) -> Any:
    # JupyterLab installs this grammar, which notebooks never use. jsonschema would spend over a second on it.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
    changes = _changes(args.set)
    if args.command == "new":
        from .study.starters import write_starter

        return write_starter(args.kind, Path(args.file) if args.file else None, changes)
    if args.command == "report":
        from .running.build import build

        return build(args.study, args.output, changes)
    if args.command == "reports":
        from .running.build import build_shipped

        return build_shipped(args.output, changes)
    if args.command == "compare":
        from .running.build import build_comparison

        return build_comparison(args.studies, args.output, changes)
    return _calculate(args, changes)


def _calculate(args: argparse.Namespace, changes: dict[str, Any]) -> Any:
    from . import api

    study = api.load_study(args.study, **changes)
    if args.command == "simulate":
        if args.replicates is not None:
            study = api.load_study(study, replicates=args.replicates)
        with _cluster(args.scheduler):
            return api.simulate(study, args.n, null=args.null, jobs=args.jobs)
    if args.command == "analyse":
        return api.analyse(study, output=args.output)
    if args.command == "power":
        return api.power(study, args.n)
    if args.command == "fit":
        return api.fit(study)
    return api.sample_size(study)


def _as_text(result: Any, as_json: bool) -> str:
    if not as_json:
        return str(result)
    data = {"path": str(result)} if isinstance(result, Path) else result.to_dict()
    return json.dumps(data, indent=2, allow_nan=False)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a Windows console may lack a letter of an outcome's name
    try:
        args = _parser().parse_args(argv)
        with (
            on_interrupt(signal.default_int_handler),
            _stdout_to_stderr(),
            _safe_workers(),
            warnings.catch_warnings(record=True) as caught,
        ):
            warnings.simplefilter("always", StudyWarning)
            text = _as_text(_run(args), args.json)  # some of a result is worked out only when it is shown
        print(text, flush=True)
        for message in dict.fromkeys(str(warning.message) for warning in caught):
            print(f"warning: {message}", file=sys.stderr)
    except (StudyError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return _INTERRUPTED
    return 0
