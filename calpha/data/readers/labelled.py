"""Stata and SPSS files, whose numbers may carry value labels."""

from typing import Any

import pandas as pd

from calpha.data.readers.cells import Cells, DataFile


def read_stata(file: DataFile) -> Cells:
    import pyreadstat

    return _cells(*pyreadstat.read_dta(str(file.path), encoding=file.encoding))


def read_spss(file: DataFile) -> Cells:
    """Values that the file declares missing are read as missing."""
    import pyreadstat

    return _cells(*pyreadstat.read_sav(str(file.path), encoding=file.encoding))


def _cells(frame: Any, about: Any) -> Cells:
    numbered = pd.DataFrame(frame).infer_objects().set_axis(range(1, len(frame) + 1))
    return Cells(numbered, typed=True, value_labels=about.variable_value_labels)
