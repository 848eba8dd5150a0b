"""One reader for each file format. A reader finds the cells; `calpha.data.columns` says what they mean."""

from dataclasses import replace

from calpha.data.readers.cells import Cells, DataFile, Wanted
from calpha.data.readers.compressed import ZIP, unpacked
from calpha.errors import CalphaError, in_words

__all__ = ["Cells", "DataFile", "Wanted", "read"]

# The first bytes of each binary format.
PARQUET = b"PAR1"
OLD_EXCEL = b"\xd0\xcf\x11\xe0"
SPSS = (b"$FL2", b"$FL3")
STATA = b"<stata_dta>"  # from Stata 13 on; older files are known by their ending


def read(file: DataFile, wanted: Wanted) -> Cells:
    """The file's table. The ``wanted`` names help to find its header, and of a long file only they are parsed."""
    try:
        cells = _by_format(file.path.read_bytes(), file, wanted)
    except (CalphaError, MemoryError):
        raise
    except Exception as error:  # each format's library has errors of its own
        raise CalphaError(f"cannot read {file.path}: {in_words(error)}") from None
    if cells.frame.empty:
        raise CalphaError(f"{file.path} has no rows of data")
    return replace(cells, file=file)


def _by_format(content: bytes, file: DataFile, wanted: Wanted) -> Cells:
    from calpha.data.readers import arrow, labelled, text, workbook

    content, name = unpacked(content, file.path.name)
    if content.startswith(PARQUET):
        return arrow.read_parquet(content, wanted)
    if content.startswith((ZIP, OLD_EXCEL)):
        return workbook.read(content, file.sheet, wanted)
    if content.startswith(SPSS):
        return labelled.read(content, "spss", file.encoding, wanted)
    if content.startswith(STATA) or name.lower().endswith(".dta"):
        return labelled.read(content, "stata", file.encoding, wanted)
    return text.read(content, file, wanted)
