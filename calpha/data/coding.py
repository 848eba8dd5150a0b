"""R's rule for coding a factor in a term: by contrasts, or by a dummy for every level."""

from collections.abc import Collection, Iterator, Sequence
from itertools import combinations

from calpha.data.terms import Expansion, Term, variables

Names = frozenset[str]


def by_contrasts(expansion: Expansion, factors: Collection[str]) -> list[Names]:
    """For each term, the factors that lose a level in it.

    A factor does if the rest of the term is empty, or lies within an earlier term. Without an intercept, the first
    factor keeps all its levels.
    """
    terms = [variables(term) for term in expansion.terms]
    reduced = [
        frozenset(name for name in term if name in factors and _is_covered(term - {name}, terms[:place]))
        for place, term in enumerate(terms)
    ]
    with_factors = [place for place, term in enumerate(terms) if not term.isdisjoint(factors)]
    if with_factors and () not in expansion.terms:
        place = with_factors[0]
        first = next(name for name in map(str, expansion.order) if name in factors and name in terms[place])
        reduced[place] -= {first}
    return reduced


def _is_covered(rest: Names, earlier: Sequence[Names]) -> bool:
    return not rest or any(rest <= term for term in earlier)


def missing_margins(terms: Sequence[Term], factors: Collection[str], reduced: Sequence[Names]) -> list[Names]:
    """The terms that R's rule takes for granted, though the formula lacks them: x, in x:z + x:f.

    Where there is none, the columns span just what they would with a dummy for every level.
    """
    needed: dict[Names, None] = {}
    present: set[Names] = set()
    for term, without_a_level in zip(map(variables, terms), reduced, strict=True):
        its_factors = sorted(name for name in term if name in factors)
        needed |= dict.fromkeys(_margins(term, its_factors))
        present.update(_margins(term, [name for name in its_factors if name not in without_a_level]))
    return [margin for margin in needed if margin not in present]


def _margins(term: Names, factors: Sequence[str]) -> Iterator[Names]:
    """The term less any of these factors. A factor's dummies sum to one, so they hold the term without it."""
    for count in range(len(factors) + 1):
        for dropped in combinations(factors, count):
            yield term.difference(dropped)
