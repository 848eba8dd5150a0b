"""Tables in the user's layout, lists of grids, and how figures follow a grid."""

from functools import partial
from itertools import product
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import to_hex

import sims
from calpha import CalphaError
from sims.designs.regression import Regression
from sims.reports.looks import LOOKS, looks
from tests.sims import own

run = partial(sims.run, n_jobs=1, replications=100, cache=None)


@pytest.fixture(scope="module")
def results():
    grid = {"studentize": [True, False], "N": [40, 20], "h": [0, 1]}
    return run(design=Regression(), grid=grid, tests={"calpha": "calpha", "PY": own.mean_y}, levels=[0.05, 0.1])


@given(st.permutations(["studentize", "N", "h", "test", "level", "critical"]), st.integers(0, 6))
def test_any_layout_holds_each_rate_in_its_place(results, keys, down):
    table = results.tabulate(rows=keys[:down], columns=keys[down:])
    frame = table.frame
    assert frame.size == len(results.table)
    for row in results.table.sample(5, random_state=0).to_dict("records"):
        index, column = (tuple(row[key] for key in part) for part in (keys[:down], keys[down:]))
        i = frame.index.get_loc(index if down > 1 else index[0]) if index else 0
        j = frame.columns.get_loc(column if down < 5 else column[0]) if column else 0
        assert frame.iloc[i, j] == row["rate"]
        line = table.to_markdown().splitlines()[2 + i]
        assert line.split("|")[1 + down + j].strip() == f"{row['rate']:.3f}"
    lines = [line for line in table.to_latex().splitlines() if line.endswith(r" \\") and "multicolumn" not in line]
    assert {line.count("&") for line in lines} == {down + frame.shape[1] - 1}


def test_names_digits_order_and_the_users_text(results):
    table = results.tabulate(
        rows=["studentize", "N"],
        columns=["h", "test"],
        digits=2,
        names={"calpha": r"50% \of $a_b$ & c", True: "yes", "h": {0: "Size"}, "N": "#units"},
        caption="Rates | 5% <b>",
        label="tab:my_rates",
        level=0.05,
        critical="asymptotic",
        test=["PY", "calpha"],
    )
    assert table.frame.index.tolist() == list(product(["yes", False], [40, 20]))
    assert table.frame.columns.tolist() == list(product(["Size", 1], ["PY", r"50% \of $a_b$ & c"]))
    latex = table.to_latex()
    for piece in (
        r"\caption{Rates \textbar{} 5\% \textless{}b\textgreater{}}\label{tab:my_rates}",
        r"\multicolumn{2}{c}{Size} & \multicolumn{2}{c}{h = 1}",
        r"studentize & \#units & PY & 50\% \textbackslash{}of \$a\_b\$ \& c",
        f"yes & 40 & {table.frame.iloc[0, 0]:.2f} &",
        r"\toprule",
    ):
        assert piece in latex
    assert table.to_markdown().startswith(r"Rates \| 5% \<b\>")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rows": "N", "columns": "test"}, "differ in studentize, h, level, critical; .* as in studentize=True"),
        ({"rows": "n"}, "did you mean 'N'"),
        ({"rows": "N", "columns": "N"}, "named twice"),
        ({"values": "bias"}, "unknown column"),
        ({"values": "power"}, "unknown value"),
        ({"level": 0.01}, "no row has level=0.01; its values are 0.05, 0.1"),
        ({"digits": -1}, "digits must be"),
        ({"label": "a}b"}, "cannot be a LaTeX label"),
    ],
)
def test_a_table_that_cannot_be_made_is_refused(results, options, message):
    with pytest.raises(CalphaError, match=message):
        results.tabulate(**options)


def test_a_list_of_grids_gives_each_cell_once_with_its_own_numbers():
    grids = [{"N": [20, 30], "h": [0.5]}, {"N": 20, "h": [0, 0.5]}, {"N": 20, "k": 1, "h": 1}]
    listed = run(design=Regression(), grid=grids, critical="size_corrected", tests=["calpha"])
    assert listed.table[["N", "k", "h"]].to_numpy().tolist() == [[20, 2, 0], [20, 2, 0.5], [30, 2, 0.5], [20, 1, 1]]
    crossed = run(design=Regression(), grid={"N": 20, "h": [0, 0.5]}, critical="size_corrected", tests=["calpha"])
    pd.testing.assert_frame_equal(listed.table.drop(columns="k")[:2], crossed.table)
    assert listed.tabulate(["N", "k"], "h").frame.isna().sum().sum() == 5


@pytest.mark.parametrize(
    ("overrides", "grid", "message"),
    [
        ((), [], "list of grids is empty"),
        ((), [{"N": 20}, {"n": 30}], "unknown grid axis 'n'"),
        ((), [{"N": 20}, 30], "a list of such dicts"),
        (("N=50",), [{"N": 20}, {"N": 30}], "has no effect"),
        ((), [{"h": "auto"}, {"h": 1}], "one grid gives h=auto"),
    ],
)
def test_a_wrong_list_of_grids_is_refused(overrides, grid, message):
    with pytest.raises(CalphaError, match=message):
        run(*overrides, design=Regression(), grid=grid)


def test_a_study_file_may_list_its_grids(sim):
    Path("mine/study").mkdir(parents=True)
    Path("mine/study/short.yaml").write_text(
        "defaults: [/dgp@dgps.PY: panel_normal, _self_]\nreplications: 100\npaired: [h]\n"
        "grid:\n- {N: 10, T: 8, h: [0, 1]}\n- {N: 20, T: 6, h: 0}\n"
    )
    command = ["--config-dir", "mine", "study=short", "out=a"]
    sim(*command)
    assert len(sims.load("a").table[["N", "h"]].drop_duplicates()) == 3
    assert "call it `grids`" in sim(*command, "errors=t", status=2)
    Path("mine/study/short.yaml").write_text(Path("mine/study/short.yaml").read_text().replace("grid:", "grids:"))
    assert "add errors=t" in sim(*command, "df=4", status=2)
    sim(*command, "errors=t", "df=4")
    cells = sims.load("a").table[["errors", "N", "T", "h"]].drop_duplicates().to_numpy().tolist()
    assert cells == [["t", 10, 8, 0], ["t", 10, 8, 1], ["t", 20, 6, 0]]
    assert "Rejection rates. PY," in Path("a/results/short.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(("down", "across"), [(3, 2), (2, 5)])
def test_panels_follow_the_grid_and_leave_its_holes(down, across):
    cells = [(k, 10 * N) for k in range(1, down + 1) for N in range(2, across + 2)]
    del cells[across]  # the first of the second row
    grids = [{"k": k, "N": N, "h": [0, 0.5, 1]} for k, N in cells]
    figure = run(design=Regression(), grid=grids, tests=["breusch_pagan"]).plot()
    lefts, bottoms = ([getattr(axes.get_position(), side) for axes in figure.axes] for side in ("x0", "y0"))
    columns, rows = sorted(set(lefts)), sorted(set(bottoms), reverse=True)
    found = [
        (rows.index(bottom) + 1, 10 * columns.index(left) + 20) for left, bottom in zip(lefts, bottoms, strict=True)
    ]
    assert found == cells


@given(st.lists(st.sampled_from([*LOOKS, *(f"mine_{i}" for i in range(30))]), unique=True, min_size=20))
def test_no_two_tests_share_a_colour(tests):
    assert len({to_hex(style["color"]) for style in looks(tests).values()}) == len(tests)
