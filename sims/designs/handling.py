"""How the harness builds, varies and describes a design. None of it is the business of a design's author.

There are three kinds of design: a dataclass, which is its fields; a plain function, which is its keywords; and a
FromData, which is a call to a test.
"""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, Literal, get_type_hints

import numpy as np

from calpha import seam
from calpha.simulation.errors import ERROR_LAWS
from calpha.simulation.laws import Dependence, Direction, Mixing
from sims.designs import from_function
from sims.designs.base import Design, MixedDesign, require
from sims.designs.from_data import OF_A_RARE_GROUP, FromData, switches
from sims.designs.from_function import FromFunction, Generate
from sims.designs.values import as_label, as_words

TYPICAL_H = 0.1
Kind = type[Design] | Generate


@dataclass(frozen=True, kw_only=True)
class Schema:
    """What a config may say of a class of designs.

    ``types`` holds every setting, and ``axes`` those that a grid can vary. ``report`` is for a run of such a design
    alone. If it ``chooses_h``, a pilot picks the values of h unless the study gives some. A study's grid sets the
    ``guarded`` axes only if the design's own grid names them.
    """

    axes: list[str]
    types: dict[str, Any]
    report: str = "power"
    chooses_h: bool = False
    guarded: tuple[str, ...] = ()

    def opened(self, of_the_study: Mapping[str, Any], own: Collection[str]) -> dict[str, Any]:
        """What a study's grid sets in a design whose ``own`` grid has these axes."""
        axes = [axis for axis in self.axes if axis in own or axis not in self.guarded]
        return {axis: values for axis, values in of_the_study.items() if axis in axes}


@dataclass(frozen=True, kw_only=True)
class Description:
    """What the harness needs to know of one design.

    Attributes
    ----------
    name, identity
        What names its random streams.
    content
        What stands for it in a cache key.
    config
        The config that would build it.
    settings, equations, about
        For the manifest: every setting, the docstring, and what else reports should say of it.
    tests, shown
        The tests that it offers, and those reported by default. If empty, all that its sample has.
    typical_h
        Where a pilot starts its search for values of h.
    """

    name: str
    equations: str
    identity: Mapping[str, Any]
    content: object
    config: Mapping[str, Any]
    settings: Mapping[str, Any]
    about: Mapping[str, Any] = field(default_factory=dict)
    tests: tuple[str, ...] = ()
    shown: tuple[str, ...] = ()
    typical_h: float = TYPICAL_H


def kind_of(design: Any) -> Kind:
    """The class or function of a design. Anything else is taken to be one already."""
    if isinstance(design, FromFunction):
        return design.function
    return type(design) if isinstance(design, Design) else design


def is_a_kind(target: object) -> bool:
    return issubclass(target, Design) if isinstance(target, type) else callable(target)


def schema(kind: Kind) -> Schema:
    if not (isinstance(kind, type) and issubclass(kind, Design)):
        keywords = from_function.types(kind)
        return Schema(axes=list(keywords), types=keywords)
    if issubclass(kind, FromData):
        return _schema_of_data(kind)
    try:
        hints = get_type_hints(kind)
    except NameError:  # a class made in a function may name types that only that function knows
        hints = {}
    types = {each.name: hints.get(each.name, each.type) for each in fields(kind) if each.init}
    return Schema(axes=list(types), types=types)


def builder(target: Kind | Design, given: Mapping[str, Any]) -> Callable[..., Design]:
    """A function from the values of a grid's axes to a design. ``given`` holds the settings that are not varied."""
    if isinstance(target, type) and issubclass(target, FromData):
        arguments: dict[str, Any] = {"model": None, "formula": None, "data": None, **given}
        return partial(varied, target(**arguments))
    if isinstance(target, FromData):
        axes, arguments = _schema_of_data(type(target)).axes, target.arguments()
        for name, value in given.items():
            is_honoured = name in axes or as_label(value) == as_label(arguments.get(name))
            require(is_honoured, f"dgp.{name} cannot change a FromData that is already made; give it to FromData(...)")
        return partial(varied, varied(target, **{name: value for name, value in given.items() if name in axes}))
    kind = kind_of(target)
    return partial(kind, **given) if isinstance(kind, type) else partial(FromFunction.of, kind, **given)


def varied(design: Design, /, **changes: Any) -> Design:
    """The same design with other settings."""
    if isinstance(design, FromFunction):
        return design.at(**changes)
    if not isinstance(design, FromData):
        return replace(design, **changes)
    options = {**design.options, **design.laws_given, **changes}
    other = object.__new__(type(design))  # a subclass's own constructor may take other arguments
    FromData.__init__(other, design.model, design.formula, design.source, **options)
    return other


def setting(design: Design, name: str) -> Any:
    if isinstance(design, FromFunction) and name in design.keywords:
        return design.keywords[name]
    return getattr(design, name)


def identity_apart_from(design: Design, axes: Collection[str]) -> dict[str, Any]:
    """What a design has in common with those that differ from it in these axes alone."""
    if isinstance(design, FromData):  # its switches are part of its content
        design = varied(design, **{axis: None for axis in axes if axis in (*switches(), *seam.OF_THE_SIZE)})
    return {name: value for name, value in describe(design).identity.items() if name not in axes}


def describe(design: Design) -> Description:
    if isinstance(design, FromFunction):
        return _describe_function(design)
    if isinstance(design, FromData):
        return _describe_data(design)
    settings = {each.name: getattr(design, each.name) for each in fields(design) if each.init}
    # Defaults are left out, so that a new field does not move existing streams.
    defaults = {each.name: each.default for each in fields(design)}
    changed = {name: value for name, value in settings.items() if not _same(value, defaults[name])}
    if isinstance(design, MixedDesign) and design.mixing != "rare":
        settings = {name: value for name, value in settings.items() if name in changed or name not in OF_A_RARE_GROUP}
    return Description(
        name=type(design).__qualname__,
        equations=_docstring(type(design)),
        identity=changed,
        content=design,
        config={"_target_": type(design), **changed},
        settings=settings,
        shown=design.tests,
    )


def _describe_function(design: FromFunction) -> Description:
    defaults = from_function.defaults(design.function)
    changed = {name: value for name, value in design.keywords.items() if not _same(value, defaults[name])}
    return Description(
        name=as_words(design.function),
        equations=_docstring(design.function.func if isinstance(design.function, partial) else design.function),
        identity=changed,
        content=design,
        config={"_target_": design.function, **changed},
        settings=design.keywords,
    )


def _docstring(kind: Kind) -> str:
    return inspect.cleandoc(kind.__doc__ or "")


def equations_in(docstring: str) -> str:
    """The part that a report shows: all that comes before the list of parameters."""
    return docstring.partition("\n\nParameters\n")[0]


def _same(value: object, default: object) -> bool:
    if isinstance(value, float) and isinstance(default, float):
        return f"{value:.12g}" == f"{default:.12g}"
    try:
        return (value == default) is True
    except (TypeError, ValueError):  # arrays and frames of other shapes refuse to be compared
        return False


def _schema_of_data(kind: type[FromData]) -> Schema:
    errors = _one_of(*ERROR_LAWS, "overdispersed", "bathtub")
    laws = {"h": float, "mixing": Mixing, "slopes": Dependence, "errors": errors, "rho": float}
    laws |= {"share": float, "direction": Direction}
    types: dict[str, Any] = {**laws, **dict.fromkeys(["model", "formula", "data", *kind.own_options], Any)}
    for option in seam.options():
        if option.sets is not None:
            types[option.argument] = bool
        elif option.is_axis and option.choices:
            types[option.argument] = _one_of(*option.choices)
        else:
            types[option.argument] = Any
    types |= dict.fromkeys(seam.OF_THE_SIZE, int)
    axes = [*laws, *switches(), *seam.OF_THE_SIZE]
    return Schema(axes=axes, types=types, report="from_data", chooses_h=True, guarded=seam.OF_THE_SIZE)


def _one_of(*choices: str) -> Any:
    return Literal[choices]


def _describe_data(design: FromData) -> Description:
    prepared, laws = design.prepared, design.laws
    x = prepared.null.x
    typical_h = TYPICAL_H
    if len(x) == 1:  # h is then in the coefficient's own units
        typical_h = TYPICAL_H * prepared.null.error_sd / float(np.sqrt(np.mean(x**2)))
    return Description(
        name=type(design).__qualname__,
        equations=equations_in(_docstring(type(design))),
        identity={"content": prepared.stream_digest, **laws},
        content=prepared.exact_digest,
        config={"_target_": design, **design.arguments(), **design.laws_given},
        settings={**design.arguments(), **laws, "content": prepared.stream_digest},
        about=prepared.about,
        tests=prepared.tests,
        shown=prepared.shown,
        typical_h=typical_h,
    )
