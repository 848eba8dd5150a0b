"""A design that is a user's plain function, ``generate(rng, N=100, h=0.0, ...)``."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any, get_type_hints

import numpy as np

from calpha.core.sample import Sample
from calpha.errors import listing
from sims.designs.base import MOST_NUMBERS, Design, Draw, require
from sims.designs.values import as_words
from sims.samples.singly import drawn_singly

Generate = Callable[..., Sample]
NO_DEFAULT = inspect.Parameter.empty
USUAL_TYPES = {"N": int, "T": int, "h": float}


def defaults(function: Generate) -> dict[str, Any]:
    """Of its keywords, which are all the parameters after the generator."""
    parameters = list(inspect.signature(function).parameters.values())
    takes_a_generator = bool(parameters) and parameters[0].name not in USUAL_TYPES
    require(takes_a_generator, f"{as_words(function)} must take a random generator first, as in generate(rng, N=100)")
    named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    return {parameter.name: parameter.default for parameter in parameters[1:] if parameter.kind in named}


def types(function: Callable[..., Any]) -> dict[str, Any]:
    """A default says nothing of a type, since rho=0 may well be given 0.5."""
    try:
        hints = get_type_hints(function)
    except (NameError, TypeError):
        hints = {}
    return {name: hints.get(name, USUAL_TYPES.get(name, Any)) for name in defaults(function)}


@dataclass(frozen=True, kw_only=True, eq=False)
class FromFunction(Design):
    """``keywords`` has a value for each of the function's. ``size`` is about how many numbers a data set holds."""

    function: Generate
    keywords: Mapping[str, Any]
    size: int

    @staticmethod
    def of(function: Generate, /, **values: Any) -> "FromFunction":
        keywords = {**defaults(function), **values}
        if keywords.get("h") is NO_DEFAULT:
            keywords["h"] = 0.0
        unset = [name for name, value in keywords.items() if value is NO_DEFAULT]
        require(not unset, f"no value is given for {listing(unset)}; put it in the grid, or give it a default")
        rows, size = _measured(function, keywords)
        N = keywords["N"] if isinstance(keywords.get("N"), int) else rows
        return FromFunction(N=N, h=float(keywords.get("h", 0)), function=function, keywords=keywords, size=size)

    def at(self, h: float) -> "FromFunction":
        if "h" not in self.keywords:
            return self
        return replace(self, h=h, keywords={**self.keywords, "h": h})

    @property
    def numbers(self) -> int:
        return self.size

    def sampler(self, fixed: np.random.Generator) -> Draw:
        return partial(drawn_singly, partial(self.function, **self.keywords))


def _measured(function: Generate, keywords: Mapping[str, Any]) -> tuple[int, int]:
    """The units and the numbers in a data set under the null. An error is left for the pilot, which explains it."""
    numbers = prod(keywords[name] for name in ("N", "T") if isinstance(keywords.get(name), int))
    if numbers <= MOST_NUMBERS:
        with suppress(Exception, SystemExit), np.errstate(all="ignore"):
            at_null = {**keywords, "h": 0.0} if "h" in keywords else keywords
            arrays = list(function(np.random.default_rng(0), **at_null).given.values())
            return arrays[0].shape[1], max(sum(array.size for array in arrays) // 2, 1)
    return Design.N, max(numbers, Design.N)
