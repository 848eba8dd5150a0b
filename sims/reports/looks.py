"""How each test's line looks: legible in greyscale and to the colour-blind, and mostly the same in every figure."""

import colorsys
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any

from sims.study import ENVELOPES

# Okabe and Ito's colours, and a few more. Tests that can meet in one model differ in colour, dash and marker alike.
BLACK, RED, BLUE, GREEN = "#000000", "#D55E00", "#0072B2", "#009E73"
PINK, ORANGE, SKY, GREY = "#CC79A7", "#E69F00", "#56B4E9", "#777777"
BROWN, PURPLE = "#8C510A", "#5E3C99"
WINE, TEAL, OLIVE, SILVER, SLATE = "#B2182B", "#01665E", "#999900", "#8F8F8F", "#6C8EAD"
# Each test's colour, the lengths of its dashes and gaps, and its marker. A star is (points, 1, angle).
LOOKS: dict[str, tuple[str, tuple[float, ...], str | tuple[int, int, int]]] = {
    "calpha": (BLACK, (), "o"),
    "information_matrix": (BLUE, (5, 1.5, 1, 1.5), "x"),
    "calpha_psd": (GREEN, (8, 2), "H"),
    "calpha_as_printed": (PINK, (5, 1.2, 1, 1.2, 1, 1.2), "8"),
    "calpha_one_sided": (RED, (6, 2), "4"),
    "most_stringent": (PURPLE, (3, 1.5), (3, 1, 0)),
    "second_moment": (GREEN, (12, 1.5), "s"),
    "second_factorial_moment": (RED, (4, 2), "^"),
    "dean_lawless": (PINK, (2, 1.2), "D"),
    "cameron_trivedi_nb1": (ORANGE, (3, 1, 1, 1, 1, 1), "1"),
    "cameron_trivedi_nb2": (SKY, (3, 3), "P"),
    "breusch_pagan": (BROWN, (6, 3), "v"),
    "location": (SKY, (2, 2), "<"),
    "scale": (GREY, (7, 1.5, 1, 1.5, 1, 1.5), ">"),
    "pesaran_yamagata": (RED, (3, 1), "p"),
    "pesaran_yamagata_one_sided": (ORANGE, (7, 2, 2, 2), "*"),
    "delta": (SKY, (2, 3), "h"),
    "delta_xthst": (GREY, (9, 2, 1, 2), "d"),
    "swamy": (BROWN, (4, 4), "+"),
    "delta_hac": (PURPLE, (1, 1, 3, 1), "X"),
    "likelihood_ratio": (WINE, (6, 1.5, 2, 1.5), (4, 1, 0)),
    "mixture_lr": (TEAL, (1.2, 1.2), (6, 1, 0)),
    "combined": (OLIVE, (9, 2), (4, 1, 45)),
    # The envelopes are no tests, and have no markers.
    "point_optimal": (SLATE, (5, 2.5), ""),
    "power_bound": (SILVER, (), ""),
}
# For a user's own test.
SPARE_COLOURS = (RED, BLUE, GREEN, PURPLE, ORANGE, PINK, BROWN, SKY, WINE, TEAL, OLIVE, BLACK)
SPARE_DASHES = range(2, 9)
SPARE_MARKERS = "^sDv<>"
GOLDEN_TURN = 0.381966  # of the circle of hues, so that each further colour is far from the last

PREDICTED: dict[str, Any] = {"lw": 2.2, "ls": (0, (0.01, 1.8)), "dash_capstyle": "round"}
BEYOND_THE_BOUND: dict[str, Any] = {"color": "0.93", "lw": 0, "zorder": 0}
MARK: dict[str, Any] = {"color": "0.4", "lw": 0.8, "ls": ":"}


def looks(tests: Sequence[str]) -> dict[str, dict[str, Any]]:
    """The lines of the tests in one figure, no two of one colour. Ours keep their own wherever that allows."""
    first_with = {LOOKS[test][0]: test for test in reversed(LOOKS) if test in tests}
    spare_colours = (colour for colour in _spare_colours() if colour not in first_with)
    own_tests = [test for test in tests if test not in LOOKS]
    styles = {}
    for test in tests:
        colour, dashes, marker = LOOKS.get(test) or _of_an_own_test(own_tests.index(test))
        if first_with.get(colour) != test:
            colour = next(spare_colours)
        line_style = (0, dashes) if dashes else "-"
        style = {"color": colour, "ls": line_style, "marker": marker, "ms": 4, "mfc": "white", "mew": 0.9, "lw": 1}
        if test in ENVELOPES:  # thicker, and behind the tests
            style |= {"lw": 1.6, "zorder": 1.5}
        styles[test] = style
    return styles


def _of_an_own_test(place: int) -> tuple[str, tuple[float, ...], str]:
    return "", (SPARE_DASHES[place % len(SPARE_DASHES)], 1.5, 2, 1.5), SPARE_MARKERS[place % len(SPARE_MARKERS)]


def _spare_colours() -> Iterator[str]:
    yield from SPARE_COLOURS
    for turn in count():
        red, green, blue = colorsys.hsv_to_rgb(turn * GOLDEN_TURN % 1, 0.8, 0.5 + 0.15 * (turn % 3))
        yield f"#{round(255 * red):02X}{round(255 * green):02X}{round(255 * blue):02X}"
