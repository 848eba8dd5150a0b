"""What each committed study asks, and where it stands in relation to the paper."""

from typing import NamedTuple


class Entry(NamedTuple):
    section: str
    question: str


STUDIES = {
    "poisson": Entry("§5", "Which test of overdispersion has most power, for each way that the mean can vary?"),
    "breusch_pagan": Entry("§5", "Does the one-sided test of random slopes beat Breusch and Pagan's LM test?"),
    "panel_table": Entry("§5", "What size and power do the tests of slope heterogeneity have, by N and T?"),
    "panel_curves": Entry("§5", "How does the power of the panel tests grow with the heterogeneity?"),
    "as_printed": Entry("Theorem 4, §5", "Do Theorem 4's cases, coded to the letter, explain the printed rates?"),
    "one_sided": Entry("beyond §5", "How much of C(α)'s lead comes from running Pesaran-Yamagata two-sided?"),
    "fixed_design": Entry("beyond §5", "How far does power move with one draw of the regressors and variances?"),
    "critical_values": Entry("beyond §5", "How far are the true critical values from the asymptotic ones?"),
    "location_scale": Entry("beyond §3.3", "What power has the joint test, and when does its cross term pay?"),
    "families": Entry("beyond §3", "Do the binomial, Poisson and hazard tests hold their size, and have power?"),
    "psd_cone": Entry("beyond §2.5", "What is gained by looking only for possible covariance matrices?"),
    "most_stringent": Entry("§2.5", "In which directions does the most stringent test beat the likelihood ratio form?"),
    "third_order": Entry("§2.3, §6", "What size and power has a score of order three?"),
    "local_power": Entry("Corollary 2", "How close is the predicted local power to the simulated one?"),
    "optimality_paper": Entry("beyond §5", "How much power does C(α) leave on the table in the paper's designs?"),
    "optimality_local": Entry("§2.3, §6", "Does the gap to the power bound close as the sample grows?"),
    "optimality_losses": Entry("beyond §5", "Against which alternatives does C(α) lose most?"),
    "bootstrap_size": Entry("beyond the paper", "Does a full bootstrap hold its level in each model?"),
    "robustness": Entry("beyond the paper", "What do other error laws do to each option, on made-up regressors?"),
    "placebo": Entry("beyond the paper", "Does robust=True hold its level on real regressors, under each error law?"),
    "placebo_power": Entry("beyond the paper", "What power does robust=True cost where the paper's assumptions hold?"),
    "everyday_size": Entry("beyond the paper", "Do the tests hold their level in the models that people fit?"),
    "everyday_power": Entry("beyond the paper", "What power has robust=True in those models?"),
    "grouped_size": Entry("beyond the paper", "Does the level hold in Cox models, mixed models and crossed effects?"),
    "mixture_size": Entry("beyond the paper", "Does mixture=True hold its level on real regressors?"),
    "corrected_paper": Entry("§6", "Does the finite-sample correction hold the level in the paper's designs?"),
    "corrected_size": Entry("§6", "Does the finite-sample correction hold the level on real regressors?"),
    "surfaces": Entry("beyond §5", "What is the critical value at any N and T, in the paper's designs?"),
    "from_data": Entry("beyond the paper", "What are the critical values and the power on these data's own design?"),
}
OTHER = Entry("beyond the paper", "How often does each test reject, under the null and under heterogeneity?")
SETS = ("paper", "extensions", "optimality", "placebos")
# The studies whose findings most change what a reader should do. The others follow in the order above.
LEADING = ("placebo", "one_sided", "corrected_size", "panel_table")
