"""A matplotlib figure that shows itself in a notebook."""

import io

from matplotlib.figure import Figure


class ShownFigure(Figure):
    """A notebook shows only the figures that pyplot has seen, unless one can draw itself."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()
