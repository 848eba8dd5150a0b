"""The table of models: a row is all that a new model needs besides its own code."""

import ast
import inspect
import json
import re
from pathlib import Path
from typing import get_type_hints

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import calpha
import sims
from calpha.cli import main
from calpha.models import MODELS
from calpha.options import OF_EVERY_TEST, OF_RESAMPLING
from tests.calpha.models import toy
from tests.helpers import mixed_frame

DATA = mixed_frame()
LIBRARY = Path(calpha.__file__).parent


@pytest.fixture
def with_toy(monkeypatch):
    monkeypatch.setitem(MODELS, "toy", toy.ROW)


def toy_statistic(sigma):
    return (sm.OLS.from_formula("y ~ x", DATA).fit().ssr / sigma**2 - len(DATA)) / np.sqrt(2 * len(DATA))


def test_a_row_gives_the_python_call(with_toy):
    result = calpha.toy_test("y ~ x", DATA, sigma=1.5, robust=True, rng=0)
    assert result.statistic == pytest.approx(toy_statistic(1.5))
    assert "The intercept varies across rows" in str(result)
    assert (len(result.units), len(result.plot().axes), "toy_test" in dir(calpha)) == (len(DATA), 1, True)
    for formula, refusal in [
        ("y ~ offset(x)", "no offset"),
        ("y ~ (1 | unit)", "no random"),
        ("Surv(y) ~ x", "hazard"),
    ]:
        with pytest.raises(calpha.CalphaError, match=refusal):
            calpha.toy_test(formula, DATA)


def test_a_row_gives_the_command(with_toy, tmp_path, capsys):
    DATA.to_csv(tmp_path / "rows.csv")
    command = ["toy", str(tmp_path / "rows.csv"), "y ~ x", "--seed", "1", "--sigma", "2", "--both-tails", "--json"]
    assert main(command) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["pvalue"] == pytest.approx(2 * stats.norm.sf(abs(toy_statistic(2))))
    assert main([*command, "--resamples", "9"]) == 0
    assert json.loads(capsys.readouterr().out)["verdict"].endswith("--sigma 2.0 --both-tails --json --resamples 999")


def test_a_row_gives_a_study_on_the_users_data(with_toy, sim):
    design = sims.FromData("toy", "y ~ x", DATA, sigma=2)
    grid = {"two_sided": [False, True], "h": [0, 0.8]}
    table = sims.run(design=design, grid=grid, critical="asymptotic", replications=4000, n_jobs=1, cache=None).table
    # The residual sum of squares is (σ² + h²) χ²(n − 2).
    n, z = len(DATA), stats.norm.isf(np.where(table.two_sided, 0.025, 0.05))
    law = stats.chi2(n - 2, scale=1 + (table.h / 2) ** 2)
    exact = law.sf(n + z * np.sqrt(2 * n)) + np.where(table.two_sided, law.cdf(n - z * np.sqrt(2 * n)), 0)
    assert (abs(table.rate - exact) < 3.5 * table.mcse).all()

    DATA.to_csv("rows.csv")
    on_file = ["dgp.model=toy", "dgp.data=rows.csv", "dgp.formula=y ~ x", "dgp.sigma=2", "study.figure=''"]
    sim("study=from_data", *on_file, "h=0", "replications=100", "out=.")
    assert pd.read_csv("results/from_data_table.csv").observed[0] == pytest.approx(toy_statistic(2))


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_each_row_has_a_flag_for_every_option_of_its_test(model):
    test = model.load()
    options = {option.argument for option in (*model.options, *OF_EVERY_TEST, *OF_RESAMPLING)}
    assert options == inspect.signature(test).parameters.keys() - {"formula", "data"}
    assert inspect.signature(test).return_annotation is get_type_hints(test)["return"] is calpha.Result


def test_type_checkers_see_every_public_name():
    tree = ast.parse((LIBRARY / "__init__.py").read_bytes())
    shown = {
        alias.name: node.module
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
        if alias.asname == alias.name
    }
    assert shown == {name: getattr(calpha, name).__module__ for name in calpha.__all__}


def test_shared_code_names_no_model():
    """In its names and its strings. A docstring or a comment may give one as an example."""
    of_a_model = re.compile(r"poisson|binomial|hazard|frailty|panel|location.scale|regression_", re.IGNORECASE)
    for path in LIBRARY.rglob("*.py"):
        if path == LIBRARY / "__init__.py" or path.is_relative_to(LIBRARY / "models"):
            continue
        tree = ast.parse(path.read_bytes())
        for node in ast.walk(tree):
            if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node):
                node.body[0] = ast.Pass()
        assert of_a_model.findall(ast.unparse(tree)) == [], path
