"""The What if panel: its sliders, and every answer as text, ready for `what_if.js` to look up."""

import json
import re
import shlex
from typing import Any

from ..planning.plan import Plan
from ..planning.what_if import EFFECTS, Changes, Scenario, WhatIf
from ..wording import percent
from . import page
from .tables import assumption_name

_PLAIN_NAME = re.compile(r"\w[\w .()/+,-]{0,59}")


def _setting(plan: Plan, key: str, value: Any) -> str:
    """One `--set`, as every usual shell reads it. An outcome with an awkward name goes by its position."""
    name, _, field = key.rpartition(".")
    if name in plan.names and not _PLAIN_NAME.fullmatch(name) and str(plan.names.index(name)) not in plan.names:
        key = f"outcomes.{plan.names.index(name)}.{field}"
    text = f"{key}={value if isinstance(value, str) else json.dumps(value, separators=(',', ':'))}"
    if re.search(r"[^\w .()/+,=\[\]-]", text):
        return f"--set {shlex.quote(text)}"
    return f'--set "{text}"' if re.search(r"[ (),\[]", text) else f"--set {text}"


def _settings(plan: Plan, changes: Changes) -> str:
    return " ".join(_setting(plan, key, value) for key, value in changes.items())


def _shown(scenario: Scenario) -> list[Any]:
    """As lists, in the order that the script reads: names would double the size of the page's data."""
    sizes = [[size.enrol, size.analyse, round(size.power, 3), int(size.approximate)] for size in scenario.sizes]
    found = scenario.as_enrolled
    enrolled = found and [percent(found.power), found.analyse, round(found.power, 3), int(found.approximate)]
    return [sizes, enrolled, [[n, round(power, 3)] for n, power in scenario.curve], scenario.problem]


def show_panel(plan: Plan, found: WhatIf) -> None:
    """The panel stays hidden unless the report's script runs."""
    sliders = [
        {
            "key": slider.key,
            "name": None if slider.key in (EFFECTS, "power") else assumption_name(slider.key),
            "labels": [stop.label for stop in slider.stops],
            "planned": [stop.changes for stop in slider.stops].index({}),
        }
        for slider in found.sliders
    ]
    data = {
        "designs": [[_settings(plan, changes), list(map(_shown, scenarios))] for changes, scenarios in found.designs],
        "settings": [[_settings(plan, stop.changes) for stop in slider.stops] for slider in found.sliders[-2:]],
    }
    page.markup("what_if", plan=plan, sliders=sliders, data=data)
