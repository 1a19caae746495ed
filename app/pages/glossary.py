"""What the headings of a result's tables mean, for a reader who has not met them."""

from services.diagnostics.parameter import MAX_RHAT, MIN_ESS

TERMS = {
    "SD": "The posterior standard deviation.",
    "MCSE": "Monte Carlo standard error: about how far another run would move the estimate.",
    "Bulk ESS": f"Effective sample size: how many independent draws the chains are worth. Aim for {MIN_ESS}.",
    "Tail ESS": "The same, for the ends of the interval.",
    "R-hat": f"It compares the chains, and is 1 when they agree. Aim for under {MAX_RHAT}.",
    "Symmetric": "Whether a centre plus or minus a margin suits the posterior. If not, quote an interval.",
    "Geweke": "A z-score of the first tenth of the draws against the last half. Beyond about 3 either "
    "way, the chains were still drifting.",
    "Least ESS": "How many independent draws the run is worth, for the parameter that mixes worst.",
    "Greatest R-hat": f"R-hat compares the chains, and is 1 when they agree. Aim for under {MAX_RHAT}.",
    "Acceptance": "The share of proposals that were accepted. Exact draws have none.",
    "elpd": "Expected log predictive density: how well the model predicts new data. Higher is better.",
    "Difference": "Its elpd less the best model's.",
    "Weight": "The model's share in the mixture that predicts best (stacking).",
    "Log evidence": "The log of the marginal likelihood, by stepping stones. Higher is better.",
    "Ladder error": "How far the spacing of the temperatures may move the estimate.",
    "Trapezoid": "Another estimate, by integrating over the temperatures. Corrected also uses variances.",
    "Probability": "The candidate's posterior probability, if all were equally probable beforehand.",
}


def explained(header: list[str]) -> dict[str, str]:
    return {name: TERMS[name] for name in header if name in TERMS}
