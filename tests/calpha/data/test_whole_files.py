"""A file is read to its end with all its values, or it is refused."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from functools import partial
from itertools import pairwise

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook
from pyarrow import parquet

import calpha
from calpha.data.readers.compressed import unpacked
from tests.helpers import mixed_frame, statistics

D = mixed_frame()[["count", "x", "unit"]]
TEXT = D.to_csv(index=False).encode()
EXPECTED = pytest.approx(statistics(calpha.poisson_test("count ~ x", D)))
PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": partial(pa.compress, codec="zstd", asbytes=True),
}
SKIPPED_FRAME = bytes.fromhex("502a4d18 03000000 010203")
# What each format allows around a stream.
BEFORE, AFTER = {"zst": SKIPPED_FRAME}, {"xz": bytes(8), "gz": bytes(3), "zst": SKIPPED_FRAME}


@pytest.mark.parametrize("ending", PACKERS)
@given(cuts=st.lists(st.integers(0, len(TEXT)), max_size=4), is_padded=st.booleans())
def test_every_stream_is_read(ending, cuts, is_padded):
    ends = [0, *sorted(cuts), len(TEXT)]
    before, after = (BEFORE.get(ending, b""), AFTER.get(ending, b"")) if is_padded else (b"", b"")
    content = b"".join(before + PACKERS[ending](TEXT[a:b]) + after for a, b in pairwise(ends))
    assert unpacked(content, f"a.csv.{ending}") == (TEXT, "a.csv")


@pytest.mark.parametrize("ending", ["gz", "bz2", "xz"])  # a zstd frame need have no checksum
def test_no_flipped_bit_or_cut_in_a_later_stream_loses_rows_in_silence(ending):
    first, second = PACKERS[ending](TEXT[:-300]), PACKERS[ending](TEXT[-300:])
    flipped = [second[:j] + bytes([second[j] ^ 16]) + second[j + 1 :] for j in range(len(second))]
    refusals = []
    for damaged in [*flipped, *(second[:j] for j in range(1, len(second))), second + b"more"]:
        try:
            assert unpacked(first + damaged, "a")[0] == TEXT  # as with a flip in gzip's time stamp
        except calpha.CalphaError as error:
            refusals.append(str(error))
    assert len(refusals) > 2 * len(second) - 10
    assert all("damaged" in refusal for refusal in refusals)


def test_the_command_says_so(run):
    for ending, pack in PACKERS.items():
        assert "damaged or cut short" in run(pack(TEXT) + pack(TEXT)[:-9], "poisson", ["count ~ x"], f"a.csv.{ending}")


BLOBS = pa.array([bytes([255, unit]) for unit in D.unit])


@pytest.mark.parametrize(
    "column",
    [BLOBS, BLOBS.cast(pa.binary(2)), BLOBS.dictionary_encode(), BLOBS.view(pa.string()), pa.array([[1, 2]] * len(D))],
    ids=lambda column: str(column.type),
)
def test_cells_that_are_no_values_matter_only_in_a_column_that_is_used(run, column):
    table = pa.table(D).append_column("blob", column)
    write = partial(parquet.write_table, table)
    assert run(write, "poisson", ["count ~ x"], "a.parquet")["statistics"] == EXPECTED
    assert statistics(calpha.poisson_test("count ~ x", table)) == EXPECTED
    for formula in ("count ~ x + blob", "count ~ x + (1 | blob)"):
        assert re.search("'blob' holds (bytes|several values)", run(write, "poisson", [formula], "a.parquet"))


def workbook(rows, stored=None):
    """As openpyxl writes it, with no values for its formulas. ``stored`` is the XML to give each instead."""
    book, plain, content = Workbook(), io.BytesIO(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(content, "w") as target:
        for name in source.namelist():
            part = source.read(name)
            target.writestr(name, re.sub(rb"><f>[^<]*</f><v ?(/>|></v>)", stored, part) if stored else part)
    return content.getvalue()


ROWS = [["count", "x", "twice"], *([count, x, f"=2*B{j}"] for j, (count, x, _) in enumerate(D.to_numpy().tolist(), 2))]


@pytest.mark.parametrize("stored", [None, b"><f>1</f><v>0</v>"], ids=["no values", "XlsxWriter's zeros"])
def test_formulas_that_were_never_calculated(run, stored):
    def tested(rows, formula):
        return run(workbook(rows, stored), "poisson", [formula], "a.xlsx")

    assert "'twice' holds formulas with no cached values, such as C2" in tested(ROWS, "count ~ twice")
    assert tested(ROWS, "count ~ x")["statistics"] == EXPECTED
    one_cell = [*ROWS[:5], ["=1+2", 0.5], *ROWS[5:]]
    assert "'count' holds formulas with no cached values, such as A6" in tested(one_cell, "count ~ x")
    assert "no cached values" in tested([ROWS[0], *[["=1", "=2"]] * 9], "count ~ x")


def test_formulas_that_hold_no_data_do_no_harm(run):
    with_sums = workbook([*ROWS, ["=SUM(A2:A241)", "=SUM(B2:B241)"]])
    assert run(with_sums, "poisson", ["count ~ x"], "a.xlsx")["statistics"] == EXPECTED
    rows = [row[:2] for row in ROWS]
    with_empty_text = workbook([*rows[:5], [3, '=""'], *rows[5:]], b' t="str"><f>""</f><v></v>')
    found = run(with_empty_text, "poisson", ["count ~ x"], "a.xlsx")
    assert (found["statistics"], found["dropped"]) == (EXPECTED, 1)
