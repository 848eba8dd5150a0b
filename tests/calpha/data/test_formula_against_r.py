"""Generated formulas, each beside what R's model.matrix and lme4 make of it. tools/formulas.R wrote their answers."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import orth

from calpha import CalphaError
from calpha.data.inputs import model_data
from calpha.data.selection import Guesses
from calpha.models.counts.inputs import PoissonRules

IN_R = json.loads(Path(__file__).with_name("formulas_in_r.json").read_text(encoding="utf-8"))
ROWS = pd.DataFrame(IN_R["rows"]).astype({"grade": pd.CategoricalDtype(ordered=True)})
# All that R takes and we refuse. With no term on one side of a product, R drops the other side without a word.
REFUSALS = "one side of .* has no term"


def read(formula):
    return model_data(formula, ROWS, PoissonRules(), Guesses(totals="keep"))


def span_of(X):
    basis = orth(X, rcond=1e-9)
    return basis.shape[1], ((basis.T @ ROWS[["y", "probe"]].to_numpy()) ** 2).sum(axis=0)


def test_each_formula_spans_the_columns_of_r_or_is_refused():
    known_to_r = [case for case in IN_R["spans"] if "rank" in case]
    refusals, different = [], []
    for case in known_to_r:
        try:
            rank, projections = span_of(read(case["formula"]).X)
        except CalphaError as error:
            refusals.append(str(error))
            continue
        if rank != case["rank"] or not np.allclose(projections, case["projections"], rtol=1e-6):
            different.append(case["formula"])
    assert different == []
    assert pd.Series(refusals).str.contains(REFUSALS).all()
    assert len(known_to_r) - len(refusals) > 500


@pytest.mark.parametrize("formula", [case["formula"] for case in IN_R["spans"] if "rank" not in case])
def test_what_r_refuses_is_refused(formula):
    with pytest.raises(CalphaError):
        read(formula)


@pytest.mark.parametrize("case", IN_R["random"], ids=lambda case: case["formula"].split("f + ", 1)[1])
def test_a_random_part_has_the_columns_and_correlations_of_lme4(case):
    blocks = case["blocks"]
    if len(blocks) > 1 and max(map(len, blocks)) > 1:
        with pytest.raises(CalphaError, match="only all together or all apart"):
            read(case["formula"])
        return
    model = read(case["formula"])
    tested = model.X[:, model.select(model.random)]
    assert sorted(ROWS.probe @ tested) == pytest.approx(sorted(np.concatenate(blocks)))
    assert model.correlated == (len(blocks) == 1)
    rank, projections = span_of(read("y ~ x * (z + h + flag) + f").X)
    assert span_of(model.X) == (rank, pytest.approx(projections))
