"""What a check of a test's assumptions returns. `conclusion` alone puts it into a result."""

from collections.abc import Sequence
from dataclasses import dataclass

from calpha.result.verdict import Objection


@dataclass(frozen=True, kw_only=True)
class Findings:
    """Those of several checks are added with +.

    Attributes
    ----------
    notes
        What is worth knowing, and leaves the answer standing.
    warnings
        Where the data contradict what the p-value assumes.
    objections, excuses
        The faults that could alone explain a rejection, and those that could explain its absence.
    """

    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    objections: Sequence[Objection] = ()
    excuses: Sequence[Objection] = ()

    def __add__(self, other: "Findings") -> "Findings":
        return Findings(
            notes=(*self.notes, *other.notes),
            warnings=(*self.warnings, *other.warnings),
            objections=(*self.objections, *other.objections),
            excuses=(*self.excuses, *other.excuses),
        )


NOTHING = Findings()
