"""What both reports show of patients' data: a pilot, the checks of the model, and where the data came from."""

import pandas as pd
import yaml

from ..data.trial_data import TrialData
from ..inference.diagnostics import model_warnings, response_check
from ..inference.estimates import summarise_fit
from ..inference.fitting import PilotModel
from ..planning.plan import Plan
from ..reporting import figures, page, tables
from ..reporting.sentences import Sentences, paragraph
from ..study.schema import Study

WORDS = Sentences("data")


def show_checks(model: PilotModel, name: str) -> None:
    """The residuals, and modelled against observed response in a table of this name."""
    if panels := figures.residual_plots(model):
        page.figure(panels, WORDS.residuals_caption(), WORDS.residuals_alt())
    named = {title: {"test": title or "Response"} if any(model.by_response) else {} for title in model.by_response}
    if rows := [named[title] | row for title, own in model.by_response.items() for row in response_check(own)]:
        frame = pd.DataFrame(rows).rename(columns=str.capitalize)
        frame["Disagree"] = frame["Disagree"].map({True: "yes", False: "no"})
        page.table(name, frame, WORDS.response_check_caption(), percents=["Observed", "Modelled"])


def show_pilot(plan: Plan) -> None:
    """The pilot's patients, its estimates and its checks; nothing if there is no pilot."""
    if (model := plan.pilot) is None:
        return
    fit = summarise_fit(model)
    page.heading(WORDS.pilot_heading(), 3)
    page.say(WORDS.pilot(model, fit))
    page.table("pilot_patients", tables.patients(fit), WORDS.patients_caption())
    page.say(paragraph(*fit.data_read))
    if fit.effects:
        page.table("pilot_effects", tables.pilot_effects(model, fit), WORDS.effects_caption())
    if len(plan.names) > 1:
        estimated = tables.correlations(plan.names, model.assumptions().corr)
        page.table("pilot_correlations", estimated, WORDS.correlations_caption(model))
    if fit.standard:
        page.table("pilot_response", tables.pilot_response(fit), WORDS.response_caption(fit.standard))

    page.heading(WORDS.checks_heading(), 3)
    page.say(WORDS.checks(model, model_warnings(model)))
    show_checks(model, "pilot_check")
    page.record(fit=fit.to_dict())


def show_provenance(notebook: str, study: Study, files: dict[str, TrialData], seed: int | None) -> None:
    """`files` are the patients that were read, under the study's key for them."""
    inputs = study.stated()
    for key, data in files.items():
        inputs[key]["sha256"] = data.checksum
        for outcome in inputs["outcomes"]:
            if outcome["name"] in data.own_checksums:
                outcome["sha256"] = data.own_checksums[outcome["name"]]
        page.say(WORDS.source(key, data))
    page.provenance(notebook, inputs, seed)
    text = yaml.safe_dump(inputs, sort_keys=False, allow_unicode=True, default_flow_style=None)
    page.fold("The study file", text, code=True)
