"""The What if panel in a browser, against what the library gives for the `--set` line that it shows."""

import json
import shlex

import nbformat
import numpy as np
import pytest

import latentpower as lp
from helpers import binary, continuous, ordinal, patients, piloted, study
from latentpower.cli import _changes
from latentpower.notebook import DesignReport, design_report, page
from latentpower.running.render import render

HOSTILE = "</script><b>a=b'\" $(x) {{7*7}}"
INTRUDER = "<script>document.title = 'ran'</script><img src='data:,' onerror=\"document.title = 'ran'\">"
SMALL = {"effect": 0.2}  # so that the arms are large, and no size needs simulation
DESIGNS = {
    "hostile name": study("co-primary", continuous(HOSTILE, **SMALL), continuous("Walk, m", **SMALL), dropout=0.12),
    "stated rates": study(
        "composite",
        binary(effect=None, control=0.5, treatment=0.56),
        ordinal(effect=None, odds_ratio=1.3),
        method="standard",
        allocation="2:1",
        approximation="large-sample",
        dropout={"control": 0.05, "treatment": 0.2},
        power=0.88,
    ),
    "dropouts fail": study("composite", continuous(**SMALL), dropout=0.1, dropout_counts_as="non-response"),
    "pilot": piloted("c", "co-primary", c=SMALL),
    "variance alone": {"endpoint": "composite", "variance": 0.05, "risk_difference": 0.05},
    "impossible": study("co-primary", continuous(**SMALL, margin=0.01), vary={"c.sd": [0.9, 1e-9]}),
}


class Panel:
    """The top of a design's report, open in the browser, with a cell that tries to run a script of its own."""

    def __init__(self, design, browser, folder, **context):
        self.study = lp.load_study(design, **({"pilot": patients()} if "pilot" in design else {}))
        shown = [INTRUDER] if context.pop("intruder", False) else []
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(design_report, "in_report", lambda: True)
            patch.setattr(page, "display", lambda data, **_: shown.append(data["text/html"]))
            page.title("Title")
            DesignReport(lp.design(self.study)).what_if()
        outputs = [nbformat.v4.new_output("display_data", {"text/html": one}) for one in shown]
        self.file = folder / "report.html"
        self.file.write_text(
            render(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(outputs=outputs)])), "utf-8"
        )
        self.page, self.events = browser.new_page(offline=True, **context), []
        for event in ("console", "pageerror", "request"):
            self.page.on(event, lambda seen: self.events.append(getattr(seen, "url", seen)))
        self.page.goto(self.file.as_uri())
        self.sliders = self.page.locator("input[type=range]")

    def move(self, positions):
        """What is then shown."""
        return self.page.evaluate(
            """positions => {
                document.querySelectorAll("input").forEach((slider, at) => {
                    slider.value = positions[at];
                    slider.dispatchEvent(new Event("input", { bubbles: true }));
                });
                const shown = [...document.querySelectorAll("[data-show]")].filter(one => one.checkVisibility());
                const text = document.querySelector(".what-if").innerText;
                return Object.fromEntries([...shown.map(one => [one.dataset.show, one.innerText]), ["text", text]]);
            }""",
            list(map(int, positions)),
        )

    def positions(self):
        """The plan's, then each stop of each slider, then some of all the sliders at once."""
        plan, last = np.array(self.sliders.evaluate_all("all => all.map(one => [+one.defaultValue, +one.max])")).T
        singly = [
            np.where(np.arange(len(plan)) == k, at, plan) for k, most in enumerate(last) for at in range(most + 1)
        ]
        return [plan, *singly, *np.random.default_rng(1).integers(0, last + 1, (4, len(plan)))]

    def scenario(self, shown):
        words = shlex.split(shown.get("settings", ""))
        assert set(words[::2]) <= {"--set"}
        return lp.load_study(self.study, **_changes(words[1::2]))


def number(text):
    return int(text.replace(",", ""))


@pytest.mark.parametrize("name", DESIGNS)
def test_every_slider_gives_what_the_library_gives(name, browser, tmp_path):
    panel = Panel(DESIGNS[name], browser, tmp_path)
    planned = lp.sample_size(panel.study)
    seen = [panel.move(positions) for positions in panel.positions()]
    assert number(seen[0]["enrol"]) == planned.n_enrol
    assert "This is the plan" in seen[0]["text"]
    assert len({shown.get("enrol") for shown in seen}) > 8
    assert any("Impossible" in shown["text"] and "Check the units" in shown["problem"] for shown in seen) == (
        name == "impossible"
    )
    for shown in {json.dumps(one): one for one in seen if "problem" not in one}.values():
        scenario = panel.scenario(shown)
        size = lp.sample_size(scenario)
        assert (number(shown["enrol"]), number(shown["analyse"])) == (size.n_enrol, size.n_total)
        assert shown["target"] == f"{scenario.power:.0%}"
        assert "approximate" not in shown["text"]
        n = round(number(shown["analysed"]) / (1 + scenario.ratio) - 0.01)
        at_plan, one_more = lp.power(scenario, n), lp.power(scenario, n + 1)
        assert (number(shown["analysed"]), shown["power"]) == (at_plan.n_total, lp.wording.percent(at_plan.power))
        assert at_plan.n_enrol <= planned.n_enrol < one_more.n_enrol
    assert panel.events == [panel.file.as_uri()]


def test_the_effects_move_together_in_the_terms_stated(browser, tmp_path):
    panel = Panel(DESIGNS["stated rates"], browser, tmp_path)
    plan = panel.positions()[0]
    first, second = panel.scenario(panel.move([0, *plan[1:]])).outcomes
    assert panel.sliders.first.get_attribute("aria-valuetext") == "60%"
    assert (first.treatment, second.odds_ratio) == pytest.approx((0.5 + 0.6 * 0.06, 1.3**0.6), abs=1e-3)


def test_a_simulated_size_is_the_headlines_and_its_neighbours_are_approximate(browser, tmp_path):
    design = study("co-primary", continuous(effect=1), binary(control=0.03, effect=0.9), method="standard")
    panel = Panel(design, browser, tmp_path)
    planned, plan = lp.sample_size(design), panel.positions()[0]
    assert planned.simulated_trials
    shown = panel.move(plan)
    assert (number(shown["enrol"]), shown["power"]) == (planned.n_enrol, f"{planned.power:.1%}")
    assert "approximate" not in shown["text"]
    shown = panel.move([plan[0] - 1, *plan[1:]])
    assert "Enrol about" in shown["text"]
    assert "approximate" in shown["text"]
    assert number(shown["enrol"]) == pytest.approx(lp.sample_size(panel.scenario(shown)).n_enrol, rel=0.06)


def test_on_a_phone_by_keyboard_and_in_print(browser, tmp_path):
    design = study("co-primary", continuous(HOSTILE * 5, effect=0.3))
    panel = Panel(design, browser, tmp_path, viewport={"width": 340, "height": 700}, intruder=True)
    window = panel.page

    def state():
        return window.inner_text("[data-show=enrol]"), window.get_attribute("svg svg .scenario circle", "cx")

    assert window.title() == "Title"  # the cell's scripts were refused
    assert f"{HOSTILE * 5}: SD" in window.inner_text(".what-if-sliders")
    before = state()
    assert before == ("352", window.get_attribute("svg svg .plan circle", "cx"))
    window.keyboard.press("Tab")
    window.keyboard.press("Home")
    assert state()[0] == "972"  # as statsmodels' TTestIndPower gives for an effect of 0.18
    assert float(state()[1]) > 2 * float(window.get_attribute("svg svg .plan circle", "cx"))
    assert window.evaluate("document.documentElement.scrollWidth") == 340
    window.get_by_role("button", name="Back to the plan").press("Enter")
    assert state() == before
    window.emulate_media(media="print")
    assert not window.is_visible(".what-if")
    without_scripts = browser.new_page(java_script_enabled=False)
    without_scripts.goto(panel.file.as_uri())
    assert without_scripts.inner_text("main").strip() == "Title"
