"""One reader for each file format. A reader finds the cells; `calpha.data.columns` says what they mean."""

from calpha.data.readers.cells import Cells, DataFile, Wanted
from calpha.data.readers.compressed import ZIP, unpacked
from calpha.errors import CalphaError, one_line

__all__ = ["Cells", "DataFile", "Wanted", "read"]


def read(file: DataFile, wanted: Wanted) -> Cells:
    """The file's table. The ``wanted`` names help to find its header, and of a long file only they are parsed."""
    try:
        cells = _by_format(file.path.read_bytes(), file, wanted)
    except (CalphaError, MemoryError):
        raise
    except OSError as error:
        raise CalphaError(f"cannot read {file.path}: {error.strerror or one_line(error)}") from None
    except Exception as error:  # each format's library has errors of its own
        raise CalphaError(f"cannot read {file.path}: {one_line(error)}") from None
    if cells.frame.empty:
        raise CalphaError(f"{file.path} has no rows of data")
    return cells


def _by_format(content: bytes, file: DataFile, wanted: Wanted) -> Cells:
    from calpha.data.readers import arrow, labelled, text, workbook

    content, name = unpacked(content, file.path.name)
    if content.startswith(b"PAR1"):
        return arrow.read_parquet(content, wanted)
    if content.startswith((ZIP, b"\xd0\xcf\x11\xe0")):
        return workbook.read(content, file.sheet, wanted)
    if content.startswith((b"$FL2", b"$FL3")):
        return labelled.read(content, "spss", file.encoding, wanted)
    if content.startswith(b"<stata_dta>") or name.lower().endswith(".dta"):
        return labelled.read(content, "stata", file.encoding, wanted)
    return text.read(content, file, wanted)
