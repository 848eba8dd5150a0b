"""Stata and SPSS files, whose numbers may carry value labels."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

import pandas as pd

from calpha.data.readers.cells import Cells, Wanted
from calpha.errors import system_errors


def read(content: bytes, program: Literal["stata", "spss"], encoding: str | None, wanted: Wanted) -> Cells:
    """Values that an SPSS file declares missing are read as missing."""
    import pyreadstat

    read_file = pyreadstat.read_dta if program == "stata" else pyreadstat.read_sav
    no_copy = "cannot copy the data to the temporary folder, which TMPDIR sets"
    with system_errors(no_copy), TemporaryDirectory() as folder:
        path = Path(folder, "data")  # pyreadstat 1.2 takes only a path, and the content may come from an archive
        path.write_bytes(content)
        try:
            frame, about = read_file(str(path), encoding=encoding)
        except (pyreadstat.ReadstatError, OverflowError, ValueError):
            # An impossible date or a broken text may be in a column that the model does not use.
            names = read_file(str(path), encoding=encoding, metadataonly=True)[1].column_names
            frame, about = read_file(str(path), encoding=encoding, usecols=list(filter(wanted.includes, names)))
    numbered = pd.DataFrame(frame).infer_objects().set_axis(range(1, len(frame) + 1))
    return Cells(numbered, typed=True, value_labels=about.variable_value_labels)
