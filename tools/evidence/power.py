"""The figures of docs/evidence/power.md."""

import pandas as pd

from tools.evidence.stored import counts, frame_table, paragraphs, rows, source, spread, table


def of_robust():
    every = rows("placebo_power")
    shown = every[every.h == every.groupby("dgp").h.transform("max")]
    names = {False: "default statistic", True: "robust statistic"}
    power = spread(shown, "label", "robust")
    return paragraphs(frame_table(power, ["regressors"], ".2f", names), source("placebo_power", shown))


def against_rlrsim():
    cells, body = counts("rlrt"), []
    for design, own in cells.groupby("design", sort=False):
        rates = own[["calpha", "rlrt"]].div(own.replications, axis=0)
        body.append([design, *(f"{ours:.3f} ({theirs:.3f})" for ours, theirs in rates.to_numpy())])
    header = ["regressors", "size, skewed errors", "size, normal errors", "power, weak slopes", "power, strong slopes"]
    return paragraphs(
        table(header, body),
        f"From [`make rlrt`](../../results/checks/rlrt.csv), with {cells.replications.min():,} data sets a cell.",
    )


def location_and_scale():
    shown = rows("location_scale", "test == 'calpha' and critical == 'size_corrected' and h == 0.3")
    names = {False: "by default", True: "with `correlated=True`"}
    power = spread(shown, "effects", "correlated").rename(index={"common": "one draw for both"})
    return paragraphs(frame_table(power, ["effects"], ".2f", names), source("location_scale", shown))


def further_models():
    shown = rows("families")
    figures = spread(shown.query("h == 0"), "label", "critical").add_suffix(" size")
    figures["power at the largest h"] = shown.query("critical == 'bootstrap'").groupby("label").rate.last()
    return paragraphs(frame_table(figures, ["design"]), source("families", shown))


def third_order():
    shown = rows("third_order", "(dgp == 'skew_normal' or test == 'calpha_one_sided') and h in [0, 1, 2]")
    size = spread(shown.query("h == 0 and critical == 'asymptotic'"), ["label", "N"], "h")
    power = spread(shown.query("h > 0 and critical == 'size_corrected'"), ["label", "N"], "h")
    names = {0: "asymptotic size", 1: "size-corrected power at h = 1", 2: "at h = 2"}
    figures = frame_table(pd.concat([size, power], axis=1), ["design", "N"], names=names)
    return paragraphs(figures, source("third_order", shown))


def local_power():
    shown = rows("local_power")
    shown["gap"] = (shown.predicted - shown.rate).abs()
    shown["slope"] = shown.slope.map("{:g}".format)
    gaps = shown.pivot_table("gap", ["label", "slope"], "test", aggfunc="max", sort=False)
    return paragraphs(frame_table(gaps, ["design", "slope of log λ₀"]), source("local_power", shown))
