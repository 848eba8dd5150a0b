"""The README's findings, which repeat a few figures of the evidence."""

from tools.evidence import optimality, replication, size
from tools.evidence.stored import rows


def findings():
    gaps = replication.gaps_to_table_1().groupby("measure").difference.agg(lambda gaps: gaps.abs().max())
    power, _ = replication.power_by_length()
    common, independent = (100 * power.loc[slopes].mean() for slopes in ("common", "independent"))
    leads = common.calpha - common
    loss = independent.pesaran_yamagata_one_sided - independent.calpha
    to_the_bound = optimality.largest_leads().filter(like="poisson", axis=0).power_bound.max()
    rare = optimality.chosen_cells("optimality_losses").query("dgp == 'rare_low'").set_index("test").rate
    placebo = size.beside_the_default("placebo")
    corrected = rows("corrected_size")
    designs = corrected.dgp.nunique()
    return f"""\
- [Table 1 replicates](docs/evidence/replication.md), with every size within {gaps["size"]:.3f} of the printed one and
  every power within {gaps["power"]:.3f}.
- In its panels C(α) has {leads.pesaran_yamagata:.1f} points more power than Pesaran and Yamagata's test, on average.
  If that test is run one-sided, the lead is {leads.pesaran_yamagata_one_sided:.1f}, and when the two slopes vary
  independently C(α) is {loss:.0f} points behind.
- In the paper's designs for counts, [no test can beat C(α)](docs/evidence/optimality.md) by more than
  {to_the_bound:.2f} of power. Against a rare group it has {rare.calpha:.2f}, where a mixture test has
  {rare.mixture_lr:.2f}.
- On real regressors, over error laws both sound and faulty, a 5% test has [a mean size](docs/evidence/size.md) of
  {placebo.default.mean():.2f} by default, and {placebo.rate.mean():.3f} with `robust=True`.
- The paper leaves a finite-sample correction open. [Ours](docs/evidence/size.md#the-finite-sample-correction) holds
  its level on {designs - len(size.misses(corrected))} of {designs} real sets of regressors, with no simulation."""
