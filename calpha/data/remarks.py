"""What the user is told about how their data were read."""

from collections.abc import Iterable


class Remarks:
    """Notes say what was done on plain evidence, and warnings where there was doubt. Each is kept once, in order."""

    def __init__(self, notes: Iterable[str] = ()) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.note(*notes)

    def note(self, *texts: str) -> None:
        self.notes = list(dict.fromkeys([*self.notes, *texts]))

    def warn(self, *texts: str) -> None:
        self.warnings = list(dict.fromkeys([*self.warnings, *texts]))
