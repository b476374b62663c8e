"""The section that a design report has only when there is a pilot."""

import pandas as pd

from ..inference.diagnostics import model_warnings, response_check
from ..inference.estimates import summarise_fit
from ..inference.fitting import PilotModel
from ..planning.plan import Plan
from ..results import Fit
from . import design_figures, design_tables, page


def _show_response(fit: Fit) -> None:
    if not (standard := fit.standard):
        return
    how = ", bias-reduced by Firth's method because of separation" if standard.get("bias_reduced") else ""
    if "problem" in standard:
        how += f"; it has no result, because {standard['problem']}"
    caption = (
        "Response in the pilot, with 95% intervals. The standard analysis is a logistic regression of the "
        f"{standard['patients']:,} patients who have every criterion recorded{how}."
    )
    page.table("pilot_response", design_tables.pilot_response(fit), caption)


def show_checks(model: PilotModel, name: str) -> None:
    """The residuals, and modelled against observed response in a table of this name."""
    if panels := design_figures.residual_plots(model):
        caption = "Percentiles of the residuals. A curve means skewness; different slopes mean unequal variances."
        page.figure(panels, caption, "Residual percentiles against those of a normal distribution.")
    if model.study.endpoint == "composite" and (rows := response_check(model)):
        frame = pd.DataFrame(rows).rename(columns=str.capitalize)
        frame["Disagree"] = frame["Disagree"].map({True: "yes", False: "no"})
        caption = "Observed and modelled response, among patients who have every criterion recorded."
        page.table(name, frame, caption, percents=["Observed", "Modelled"])


def show_pilot(plan: Plan) -> None:
    if (model := plan.pilot) is None:
        return
    fit = summarise_fit(model)
    who = f"{fit.n_used:,} patients, with no arm recorded"
    if model.sample.has_arms:
        who = f"{fit.arms['treated']['patients']:,} treated patients and {fit.arms['control']['patients']:,} controls"
    page.heading("What the pilot shows", 3)
    page.say(
        f"{'A model for each arm' if model.by_arm else 'The model'} was fitted to {who}. A patient who lacks an "
        "outcome still counts for the others, which is sound if outcomes are missing at random."
    )
    page.table("pilot_patients", design_tables.patients(fit), "The pilot's patients.")
    if fit.data_read:
        page.say(" ".join(fit.data_read))
    if fit.effects:
        page.table("pilot_effects", design_tables.pilot_effects(plan, fit), "The treatment's effects in the pilot.")
    if len(plan.names) > 1:
        estimated = design_tables.correlations(plan.names, model.assumptions().corr)
        whose = "the pilot's controls" if model.by_arm else "the pilot"
        page.table("pilot_correlations", estimated, f"Latent correlations estimated from {whose}.")
    _show_response(fit)

    page.heading("Is the model fit for these data?", 3)
    alike = " with the same spread in both arms" if model.sample.has_arms and not model.by_arm else ""
    found = (
        "The warnings at the top say what the checks found."
        if model_warnings(model)
        else "No check found a clear departure."
    )
    page.say(f"The model saves patients by assuming normal outcomes{alike}. Where that is false, it is biased. {found}")
    show_checks(model, "pilot_check")
    page.record(fit=fit.to_dict())
