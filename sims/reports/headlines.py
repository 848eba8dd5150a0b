"""Which findings lead the page."""

from collections.abc import Sequence
from typing import NamedTuple

from sims.reports import captions, findings
from sims.reports.catalogue import LEADING, STUDIES
from sims.reports.claims import claims
from sims.storage.store import Stored

MOST_HEADLINES = 3


class Headline(NamedTuple):
    study: str
    title: str
    question: str
    answer: str


def of_study(stored: Stored) -> Headline:
    question = STUDIES[stored.name].question if captions.is_stock(stored) else ""
    return Headline(stored.name, captions.title(stored), question, findings.finding(stored))


def headlines(studies: Sequence[Stored]) -> list[Headline]:
    """The user's own studies, first those with a caution; then the paper's claims, and the stock studies."""
    own = [stored for stored in studies if not captions.is_stock(stored)]
    own.sort(key=lambda stored: not findings.cautions(stored))
    order = list(dict.fromkeys([*LEADING, *STUDIES]))
    stock = sorted(filter(captions.is_stock, studies), key=lambda stored: order.index(stored.name))
    return [*map(of_study, own), *_on_the_claims(stock), *map(of_study, stock)][:MOST_HEADLINES]


def _on_the_claims(studies: Sequence[Stored]) -> list[Headline]:
    judged = [claim for stored in studies for claim in claims(stored)]
    if not judged:
        return []
    doubtful = [claim for claim in judged if claim.verdict != "holds"]
    sentences = [f"Of the {len(judged)} that were run, {len(judged) - len(doubtful)} hold in full."]
    sentences += [f"“{claim.paper.removesuffix('.')}” {claim.verdict}. {claim.ours}" for claim in doubtful]
    return [Headline(judged[0].study, "The paper's claims", "Do they hold in our run?", " ".join(sentences))]
