"""The `calpha` command, on files as people save them."""

import gzip
import re
import subprocess
import sys
import zipfile

import pandas as pd
import pyarrow as pa
import pytest

import calpha
from tests.datasets import load
from tests.helpers import mixed_frame, statistics

DATA = load("grunfeld").head(80).assign(firm=lambda d: d.firm.map({1: "Åbo", 2: "Zürich", 3: "Évry", 4: "Köln"}))
CSV = DATA.to_csv(index=False)
EUROPEAN = DATA.to_csv(index=False, sep=";", decimal=",")
GROUPED = DATA.assign(value=DATA.value.map("{:,.2f}".format))
PANEL = ["inv ~ value + capital", "--entity", "firm", "--time", "year"]
EXPECTED = statistics(calpha.panel_slope_test(PANEL[0], DATA, entity="firm", time="year"))


SAVED = {
    "plain": CSV,
    "byte-order mark": CSV.encode("utf-8-sig"),
    "UTF-16 with tabs": CSV.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CSV.encode("utf-16-be"),
    "Windows": CSV.replace("\n", "\r\n").encode("cp1252"),
    "old Mac": CSV.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "sep line": "sep=;\n" + EUROPEAN,
    "thousands commas": GROUPED.to_csv(index=False),
    "thousands points": GROUPED.to_csv(index=False, sep=";").translate(str.maketrans(",.", ".,")),
    "thousands spaces": GROUPED.to_csv(index=False, sep=";").translate(str.maketrans(",.", "\u00a0,")),
    "title": "Grunfeld firm inv value capital by year\n\n" + CSV,
    "padded title": "Investment,,,,\n,,,,\n" + CSV,
    "empty rows": CSV.replace("\n", "\n\n,,,,\n"),
    "spaces": CSV.replace(",", " , "),
    "aligned columns": DATA.to_string(index=False),
    "upper case": CSV.replace("firm,year,inv,value", "FIRM,Year,INV,Value"),
    "trailing delimiter": CSV.replace("\n", ",\n"),
    "saved index": DATA.to_csv(),
    "footer": CSV + "Total,0,1,2,3\nSource: Grunfeld (1958)\n",
    "full-width digits": CSV.replace("7", "７"),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_text_files_give_the_clean_result(run, content):
    found = run(content)
    assert (found["statistics"], found["dropped"]) == (pytest.approx(EXPECTED), int(content == SAVED["footer"]))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.xlsx", lambda path: DATA.to_excel(path, index=False, startrow=2, startcol=1)),
        (
            "a.xlsx",
            lambda path: DATA.assign(
                inv=DATA.inv.astype(object).mask(DATA.year == 1940, DATA.inv.astype(str))
            ).to_excel(path),
        ),
        ("a.dta", lambda path: DATA.astype({"firm": "category"}).to_stata(path, version=118)),
        ("a.parquet", lambda path: DATA.set_index(["firm", "year"]).to_parquet(path)),
    ],
)
def test_binary_files_give_the_clean_result(run, name, write):
    assert run(write, name=name)["statistics"] == pytest.approx(EXPECTED)


@pytest.mark.parametrize("missing", ["", "NA", ".", " n/a "])
def test_missing_values(run, missing):
    found = run(CSV.replace("317.6", missing))
    expected = calpha.panel_slope_test(PANEL[0], DATA[1:], entity="firm", time="year")
    assert (found["dropped"], found["statistic"]) == (1, pytest.approx(expected.statistic))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV.replace("3078.5", "unknown"), r"'value' holds numbers and also the text 'unknown' \(row 2\)"),
        (CSV.replace("\n", "\n,,USD,USD,USD\n", 1), "the text 'USD'"),
        (DATA.assign(value="$" + DATA.value.astype(str)).to_csv(), "numbers as text"),
        (EUROPEAN.replace("3078,5", "3078.5"), "mixes decimal marks"),
        (CSV.replace("3078.5", "3,078.5"), "row 2 has more fields"),
        (CSV.replace("capital", "capitol"), "did you mean 'capitol'"),
        (CSV.replace("year,inv", "inv,inv").replace("capital", "capital,year"), "more than one column"),
        (CSV.replace("3078.5", "Inf"), "infinite"),
        ("", "empty"),
        (CSV.splitlines()[0], "no rows"),
        (b"PK\x03\x04 broken", "cannot read"),
        (lambda path: None, "No such file"),
    ],
    ids=lambda value: str(value)[:20] if isinstance(value, str) else "",
)
def test_bad_files_get_one_clear_line(run, content, message):
    assert re.search(message, run(content))


def test_a_mark_that_could_be_either(run):
    def mean(values, *flags):
        found = run(
            "g;y\n" + "".join(f"{i % 2};{v}\n" for i, v in enumerate(values)),
            "location-scale",
            ["y ~ 1", "--entity", "g", *flags],
        )
        return found if isinstance(found, str) else pytest.approx(found["coefficients"]["Intercept"])

    doubtful = ["1.200", "2.400", "3.100", "5.300"]
    assert "--decimal" in mean(doubtful)
    assert (mean(doubtful, "--decimal", "."), mean(doubtful, "--decimal", ",")) == (3, 3000)
    assert mean(["0.200", *doubtful[1:]]) == 2.75
    assert mean(["200", *doubtful[1:]]) == 2750


def test_a_workbook_with_two_fitting_sheets_asks_which(run):
    def write(path):
        with pd.ExcelWriter(path) as book:
            DATA.head(40).to_excel(book, sheet_name="draft")
            DATA.to_excel(book, sheet_name="final")

    assert "--sheet" in run(write, name="a.xlsx")
    assert run(write, arguments=[*PANEL, "--sheet", "final"], name="a.xlsx")["nobs"] == 80


def test_stata_value_labels(run):
    data = mixed_frame()
    labels = {"dummy": {0: "censored", 1: "died"}, "sign": {-1: "low", 1: "high"}, "unit": {19: "refused"}}

    def hazard(formula):
        return run(
            lambda path: data.to_stata(path, value_labels=labels), "hazard", [formula, "--event", "dummy"], "a.dta"
        )

    expected = calpha.hazard_test("spell ~ C(sign)", data, event="dummy")
    assert hazard("spell ~ sign")["statistics"] == pytest.approx(statistics(expected))
    assert "19 = 'refused'" in hazard("spell ~ unit")["notes"][0]


def test_a_stray_word_in_a_frame_is_refused_unless_the_column_is_declared_a_factor():
    data = mixed_frame().assign(kids=lambda d: d.unit.clip(upper=2).replace(2, "2+"))
    with pytest.raises(calpha.CalphaError, match=r"'2\+'.*C\(kids\)"):
        calpha.poisson_test("count ~ kids", data)
    assert len(calpha.poisson_test("count ~ C(kids)", data).coefficients) == 3


@pytest.mark.parametrize(
    ("command", "formula", "function", "options"),
    [
        (
            "poisson --exposure spell --weights unit --k-power 0.7",
            "count ~ x",
            "poisson_test",
            {"exposure": "spell", "weights": "unit", "k": 0.7},
        ),
        (
            "poisson --entity unit --random Intercept,x",
            "count ~ x",
            "poisson_test",
            {"entity": "unit", "random": ["Intercept", "x"]},
        ),
        (
            "regression --random x,level --independent --no-studentize",
            "y ~ x + z + level",
            "regression_test",
            {"random": ["x", "level"], "correlated": False, "studentize": False},
        ),
        (
            "location-scale --entity unit --time year --correlated --cone psd",
            "y ~ x",
            "location_scale_test",
            {"entity": "unit", "correlated": True, "cone": "psd"},
        ),
        (
            "panel --entity unit --time year --controls z --time-effects --bootstrap block",
            "y ~ x",
            "panel_slope_test",
            {"entity": "unit", "time": "year", "controls": "z", "time_effects": True, "bootstrap": "block"},
        ),
        ("binomial --trials year", "count ~ x", "binomial_test", {"trials": "year"}),
        (
            "hazard --event dummy --baseline exponential",
            "spell ~ x",
            "hazard_test",
            {"event": "dummy", "baseline": "exponential"},
        ),
    ],
    ids=lambda value: value.split()[0] if isinstance(value, str) else "",
)
def test_flags_match_the_functions(run, command, formula, function, options):
    model, *flags = command.split()
    found = run(mixed_frame().to_csv(), model, [formula, *flags, "--resamples", "49", "--seed", "3"])
    expected = getattr(calpha, function)(formula, mixed_frame(), n_resamples=49, rng=3, **options)
    assert (found["statistics"], found["pvalue"]) == (pytest.approx(statistics(expected)), expected.pvalue)


def test_help_loads_no_heavy_library():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "calpha", "panel", "--help"], capture_output=True, text=True
    )
    assert "--entity" in run.stdout
    assert "numpy" not in run.stderr


@pytest.mark.parametrize("ending", ["csv.gz", "csv.bz2", "csv.xz", "zip", "tar.gz", "dta.gz", "csv.zst"])
def test_compressed_files(run, ending):
    def write(path):
        if ending == "csv.zst":
            path.write_bytes(pa.compress(CSV.encode(), "zstd", asbytes=True))
        elif ending == "dta.gz":
            DATA.to_stata(path, version=114)
        else:
            DATA.to_csv(path)

    assert run(write, name=f"a.{ending}")["statistics"] == pytest.approx(EXPECTED)


def test_an_archive_must_hold_one_file_of_a_sane_size(run, monkeypatch):
    def archive(*names):
        def write(path):
            with zipfile.ZipFile(path, "w") as zipped:
                for name in names:
                    zipped.writestr(name, CSV)

        return run(write, name="a.zip")

    assert archive("data/a.csv", "__MACOSX/._a.csv")["nobs"] == 80
    assert "a.csv, b.csv" in archive("a.csv", "b.csv")
    assert "cannot read" in run(gzip.compress(CSV.encode())[:200], name="a.csv.gz")
    monkeypatch.setattr("calpha.limits.UNPACKED", 100)
    assert "limit is 100" in archive("a.csv")


@pytest.mark.parametrize("header", ["t", '"t"'])
def test_one_column_of_decimal_commas(run, header):
    text = f"{header}\n1,5\n2,25\n3\n4,7\n9,5\n"
    expected = calpha.hazard_test("t ~ 1", {"t": [1.5, 2.25, 3, 4.7, 9.5]})
    assert run(text, "hazard", ["t ~ 1", "--decimal", ","])["statistic"] == pytest.approx(expected.statistic)
    assert "--decimal" in run(text, "hazard", ["t ~ 1"])


def test_only_the_models_columns_lend_a_decimal_mark(run):
    text = "y;x;month\n" + "".join(f"{i + 1}.{i}00;{i},5;0{i + 1}.2020\n" for i in range(9)).replace("3.200", "7.100")
    assert "--decimal" in run(text, "hazard", ["y ~ 1"])
    found = run(text, "hazard", ["y ~ x"])
    assert "decimal mark ','" in found["notes"][0]
    assert found["coefficients"] == run(text, "hazard", ["y ~ x", "--decimal", ","])["coefficients"]
    assert "--decimal" in run("y\tg\n1\ta\n1.301\ta\n1.699\ta\n2\ta\n", "hazard", ["y ~ 1"])
