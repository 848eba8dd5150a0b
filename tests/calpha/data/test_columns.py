"""Names stay names and marks stay missing, in every format and on the quick path and the careful one alike."""

import csv

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from openpyxl import load_workbook

import calpha
from calpha.data.readers import cells
from tests.helpers import mixed_frame, statistics

D = mixed_frame(units=8)[["unit", "year", "level", "count", "x", "y"]]
PANEL = ["y ~ x", "--entity", "unit", "--time", "year"]


def panel(data):
    return pytest.approx(statistics(calpha.panel_slope_test("y ~ x", data, entity="unit", time="year")))


WRITERS = {
    "a.csv": lambda data, path: data.to_csv(path, index=False),
    "quoted.csv": lambda data, path: data.to_csv(path, quoting=csv.QUOTE_NONNUMERIC),
    "german.csv": lambda data, path: data.to_csv(path, sep=";", decimal=",", na_rep="..", encoding="utf-16"),
    "r.txt": lambda data, path: data.to_csv(path, sep=" ", index_label=False, na_rep="NA"),
    "a.tsv": lambda data, path: data.to_csv(path, sep="\t", index=False, na_rep=":", lineterminator="\r\n"),
    "a.xlsx": lambda data, path: data.to_excel(path, index=False),
    "a.parquet": lambda data, path: data.to_parquet(path),
    "a.dta": lambda data, path: data.to_stata(path, version=118),
    "a.sav": lambda data, path: pyreadstat.write_sav(data, str(path)),
}
NAMES = [
    "NA",
    "01",
    "1",
    "1.1",
    "1.10",
    "1e3",
    "1000",
    "null",
    "Total",
    "a,b",
    'the "x"',
    "Åbo",
    "TRUE",
    "a;b",
    "9" * 19,
]


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=3, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(seed=st.integers(0, 10**6), names=st.permutations(NAMES))
def test_writing_and_reading_changes_no_statistic(run, name, seed, names):
    data = mixed_frame(seed, units=8)[list(D)].assign(x=lambda d: d.x.mask(d.index % 31 == seed % 31))
    saved = data.assign(unit=np.array(names)[data.unit], year=data.year.map(lambda year: f"FY{(year - 5) % 100:02d}"))
    assert run(lambda path: WRITERS[name](saved, path), "panel", PANEL, name)["statistics"] == panel(data)
    formula = "count ~ x + level + C(unit)"
    found = run(lambda path: None, "poisson", [formula], name)
    assert found["statistics"] == pytest.approx(statistics(calpha.poisson_test(formula, data)))


@pytest.mark.parametrize("mark", ["..", "...", ":", ": c", "…", "-", "n.a.", "[x]", ".a", "#NULL!"])
def test_marks_of_statistical_offices(run, mark):
    holes = D.assign(x=D.x.mask(D.index % 17 == 0))
    found = run(holes.to_csv(na_rep=mark), "panel", PANEL)
    assert found["statistics"] == panel(holes)
    assert repr(mark) in str(found["warnings" if mark == "-" else "notes"])


def test_further_marks(run):
    holes = D.assign(x=D.x.mask(D.index % 17 == 0))
    for text in (holes.to_csv(na_rep="gone"), holes.fillna(-99).to_csv()):
        assert run(text, "panel", [*PANEL, "--missing", "-99,gone"])["statistics"] == panel(holes)


def test_na_is_missing_where_r_wrote_it_or_among_numbers(run):
    data = D.assign(level=D.level.mask(D.index < 5), unit=D.unit.mask(D.index > 90))
    assert run(data.to_csv(na_rep="NA"), "poisson", ["count ~ level + C(unit)"])["dropped"] == 10
    as_r = data.to_csv(quoting=csv.QUOTE_NONNUMERIC, na_rep="NA").replace('"NA"', "NA")
    assert run(as_r, "poisson", ["count ~ C(level)"])["dropped"] == 5


@pytest.mark.parametrize(
    "remarks", [{3: '"big'}, {3: '"big', 40: '12"'}, {3: '"', 4: '"'}, {95: '"a'}, {3: '"two\nlines"'}]
)
@pytest.mark.parametrize("place", [0, 6])
def test_a_stray_quote_loses_no_row(run, remarks, place):
    data = D.copy()
    data.insert(place, "remark", [remarks.get(row, "fine") for row in D.index])
    text = "\n".join(",".join(map(str, row)) for row in [list(data), *data.itertuples(index=False)])
    assert run(text, "panel", PANEL)["statistics"] == panel(D)


def test_an_unquoted_decimal_comma_is_not_taken_for_row_names(run):
    text = "id,count,x\n" + "".join(f"{i},{i % 4},{i},5\n" for i in range(20))
    assert "more fields" in run(text, "poisson", ["count ~ x"])


def test_merged_cells_fill_their_rows_and_empty_ones_do_not(run):
    def write(path):
        D.assign(x=D.x.mask(D.index == 30)).to_excel(path, index=False, startrow=1)
        book = load_workbook(path)
        book.active["A1"] = "A title"
        for area in ["A1:F1", *(f"A{top}:A{top + 11}" for top in range(3, 99, 12))]:
            book.active.merge_cells(area)
        book.save(path)

    assert run(write, "panel", PANEL, "a.xlsx")["statistics"] == panel(D.drop(30))


@pytest.mark.parametrize(("name", "write"), [("a.dta", pyreadstat.write_dta), ("a.sav", pyreadstat.write_sav)])
def test_value_labels_decorate_numbers(run, name, write):
    data = D.assign(grade=D.index % 3 + 1, age=np.where(D.index < 4, 99, D.year - 1980)).rename(columns={"count": "n"})
    labels = {"grade": {1: "low", 2: "low", 3: "high"}, "n": {0: "none"}, "age": {99: "refused"}}

    def on_file(formula, *flags):
        return run(
            lambda path: write(data, str(path), variable_value_labels=labels), "poisson", [formula, *flags], name
        )

    for typed, meant in {"grade": "C(grade)", "I(grade)": "grade", "I(grade == 'high')": "I(grade == 3)"}.items():
        expected = statistics(calpha.poisson_test(f"n ~ {meant}", data))
        assert on_file(f"n ~ {typed}")["statistics"] == pytest.approx(expected)
    assert "label for each value" in str(on_file("n ~ grade")["notes"])
    assert "99 = 'refused'" in on_file("n ~ age")["warnings"][0]
    assert on_file("n ~ age", "--missing", "refused")["dropped"] == 4


def test_levels_that_differ_in_case_or_spacing_get_a_note():
    for odd in ("A", "a "):
        assert "case or spacing" in calpha.poisson_test("count ~ level", D.replace({"level": {"b": odd}})).notes[0]


@pytest.mark.parametrize(
    "last", ["", "3,2020,a,2,..,1", "3,2020,a,2,1 234.5,1", "Source: ours", '3,2020,"a,2,1,1', "sum"]
)
def test_a_long_file_is_read_as_a_short_one_is(run, monkeypatch, last):
    if last == "sum":
        last = f"All,,,{D['count'].sum()},{D.x.sum()},"
    short = run(D.to_csv(index=False) + last, "poisson", ["count ~ x"])
    monkeypatch.setattr(cells, "LONG", 10)
    monkeypatch.setattr("calpha.data.totals.LONG", 10)
    assert run(D.to_csv(index=False) + last, "poisson", ["count ~ x"]) == short
    assert short["nobs"] == len(D) + ("234" in last or '"' in last)


def test_a_frame_is_left_as_it_was():
    data = D.copy()
    calpha.panel_slope_test("y ~ lag(x) + level", data, entity="unit", time="year")
    pd.testing.assert_frame_equal(data, D)


@pytest.mark.parametrize(("levels", "word"), [(["WT", "HET", "NULL"], "NULL"), (["wild", "null", "het"], "null")])
def test_a_level_called_null_stays_until_it_is_named_missing(run, levels, word):
    text = D.assign(level=np.resize(levels, len(D))).to_csv()
    kept = run(text, "poisson", ["count ~ level"])
    assert (kept["dropped"], f"--missing {word}" in kept["warnings"][0]) == (0, True)
    assert run(text, "poisson", ["count ~ level", "--missing", word])["dropped"] == 32
    assert word not in str(run(text, "poisson", ["count ~ level", "--not-missing", word])["warnings"])


@pytest.mark.parametrize("word", ["NA", "N/A", "nan"])
def test_a_word_that_is_taken_as_missing_is_named_and_can_be_kept(run, word):
    text = D.assign(level=np.resize(["low", "high", word], len(D))).to_csv()
    found = run(text, "poisson", ["count ~ level"])
    assert (found["dropped"], f"--not-missing {word}" in found["notes"][0]) == (32, True)
    assert run(text, "poisson", ["count ~ level", "--not-missing", word])["dropped"] == 0


def test_merged_numbers_are_warned_of(run):
    def write(path):
        D.to_excel(path, index=False)
        book = load_workbook(path)
        book.active.merge_cells("D2:D4")
        book.save(path)

    assert (
        "'count' has merged cells, such as rows 2 to 4" in run(write, "poisson", ["count ~ x"], "a.xlsx")["warnings"][0]
    )
    assert "merged" not in str(run(write, "regression", ["y ~ x"], "a.xlsx"))


def test_labels_of_statas_own_missing_codes(run):
    data = D[["count"]].assign(x=pd.Series([99.0] * 5 + ["a"] * 3 + D.x[8:].tolist(), dtype=object))
    about = {"variable_value_labels": {"x": {99: "DK", "a": "Refused"}}, "missing_user_values": {"x": ["a"]}}
    arguments = ["count ~ x", "--missing", "DK,Refused"]
    assert (
        run(lambda path: pyreadstat.write_dta(data, str(path), **about), "poisson", arguments, "a.dta")["dropped"] == 8
    )
