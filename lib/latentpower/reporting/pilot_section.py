"""The section that a design report has only when there is a pilot."""

import pandas as pd

from ..analysis.diagnostics import response_check
from ..analysis.estimates import summarise_fit
from ..analysis.plan import Plan
from . import design_figures, design_tables, page


def show_pilot(plan: Plan) -> None:
    if (model := plan.pilot) is None:
        return
    fit, treated = summarise_fit(model), int(model.data.x[1].sum())
    page.heading("What the pilot shows", 3)
    page.say(
        f"The model was fitted to {treated:,} treated patients and {fit.n_used - treated:,} controls. A patient who "
        "lacks an outcome still counts for the others, which is sound if outcomes are missing at random."
    )
    page.table("pilot_patients", design_tables.patients(fit), "The pilot's patients.")
    page.table("pilot_effects", design_tables.pilot_effects(plan, fit), "The treatment's effects in the pilot.")
    if len(plan.names) > 1:
        estimated = design_tables.correlations(plan.names, model.assumptions().corr)
        page.table("pilot_correlations", estimated, "Latent correlations estimated from the pilot.")
    if standard := fit.standard:
        how = ", bias-reduced by Firth's method because of separation" * bool(standard.get("bias_reduced"))
        how += f"; it has no result, because {standard['problem']}" if "problem" in standard else ""
        caption = (
            "Response in the pilot, with 95% intervals. The standard analysis is a logistic regression of the "
            f"{standard['patients']:,} patients who have every criterion recorded{how}."
        )
        page.table("pilot_response", design_tables.pilot_response(fit), caption)

    page.heading("Is the model fit for these data?", 3)
    page.say(
        "The latent analysis saves patients by assuming normal outcomes with the same spread in both arms. Where that "
        "is false, it is biased." + " None of the checks on this pilot found a clear departure." * (not fit.warnings)
    )
    page.warn(fit.warnings)
    if panels := design_figures.residual_plots(model):
        caption = "Percentiles of the residuals. A curve means skewness; different slopes mean unequal variances."
        page.figure(panels, caption, "Residual percentiles in each arm against those of a normal distribution.")
    if rows := response_check(model):
        frame = pd.DataFrame(rows).rename(columns=str.capitalize)
        frame["Disagree"] = frame["Disagree"].map({True: "yes", False: "no"})
        caption = "Observed and modelled response, among patients who have every criterion recorded."
        page.table("pilot_check", frame, caption, percents=["Observed", "Modelled"])
    page.record(fit=fit.to_dict())
