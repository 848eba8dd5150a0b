"""Weights are frequencies: a row stands for so many equal observations. A survey's weights can pass for those."""

from dataclasses import replace

import numpy as np
import pandas as pd

from calpha.data.model_data import ModelData
from calpha.data.whole import whole_numbers
from calpha.errors import SURVEY_WEIGHTS

MANY = 10  # observations in one row
FEWEST_ROWS = 30  # below which the rows may be a table's cells, whatever they look like
THIN_TAIL = 0.1  # the share of a table's cells, at least, that hold fewer than MANY


def as_frequencies(model: ModelData) -> ModelData:
    """The same data with their weights checked, less the rows of weight zero, and saying what the weights mean."""
    if "weights" not in model.extra:
        return model
    weights = whole_numbers(model.extra["weights"], "frequency weights must be whole numbers from 0 up", SURVEY_WEIGHTS)
    model = replace(model, extra={**model.extra, "weights": weights}).without(weights == 0, "with zero weight")
    meaning = f"{len(model.y):,} rows stand for {model.nobs:,} independent observations"
    if not _look_sampled(model):
        return model.noting(f"the weights are frequencies, so {meaning}")
    warning = (
        f"the weights look like sampling weights, but are taken as frequencies, so {meaning}, which inflates every "
        f"statistic; {SURVEY_WEIGHTS}"
    )
    return replace(model, warnings=(*model.warnings, warning))


def _look_sampled(model: ModelData) -> bool:
    """A table of frequencies has several outcomes for the same regressors, and few observations in its rare cells."""
    weights = model.extra["weights"]
    if np.median(weights) < MANY:
        return False
    others = [model.extra[role] for role in sorted(model.extra) if role not in ("row", "weights")]
    cells = pd.DataFrame(np.column_stack([model.y, np.ones(len(weights)), model.X, *others]))

    # Many observations may all be zero, but they would not all share any other outcome.
    is_alone = ~cells.iloc[:, 1:].duplicated(keep=False).to_numpy()
    has_outcome = model.y != 0
    if 2 * np.sum(is_alone & has_outcome & (weights >= MANY)) > max(np.sum(has_outcome), 2):
        return True
    has_no_rare_cells = len(weights) >= FEWEST_ROWS and np.quantile(weights, THIN_TAIL) >= MANY
    return bool(has_no_rare_cells and cells.duplicated().any())
