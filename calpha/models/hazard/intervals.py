"""Rows that are intervals of time, (start, stop]: which are possible, and which of them make one spell."""

from dataclasses import replace

import numpy as np
import pandas as pd

from calpha.data.model_data import ModelData
from calpha.errors import CalphaError
from calpha.numerics.linalg import Array

# A gap of this share of the mean time is rounding, as when an age is subtracted from a later one. It is survival's.
SAME_TIME = np.sqrt(np.finfo(float).eps)
MOST_MEDIANS = 100  # in that mean, or a few huge times would tie all the others
FEWEST_CUT_SHORT = 10  # groups whose censoring ends their strata, to show that it is no chance


def with_ties_made_exact(time: Array) -> Array:
    distinct, which = np.unique(time, return_inverse=True)
    usual = min(np.abs(distinct).mean(), MOST_MEDIANS * np.median(np.abs(distinct)))
    is_new = np.diff(distinct, prepend=-np.inf) > SAME_TIME * usual
    return np.asarray(distinct[is_new][np.cumsum(is_new) - 1][which])


def checked_intervals(model: ModelData) -> ModelData:
    """With exact ties among the starts and stops, and without the censored rows that are never at risk."""
    start, stop = np.split(with_ties_made_exact(np.concatenate([model.extra["start"], model.y])), 2)
    _refuse(model, stop < start, "a spell cannot stop before it starts")
    _refuse(
        model,
        (stop == start) & (model.extra["event"] != 0),
        "a row is at risk only after its start, so it cannot have its event then; start it a little earlier",
    )
    model = replace(model, y=stop, extra={**model.extra, "start": start})
    return model.without(stop == start, "that stop when they start")


def _refuse(model: ModelData, is_wrong: Array, rule: str) -> None:
    if not is_wrong.any():
        return
    first, others = np.flatnonzero(is_wrong)[0], is_wrong.sum() - 1
    label = model.labels(None)[[first]].tolist()[0]
    more = f" (and {others:,} more like it)" if others else ""
    raise CalphaError(
        f"row {label!r} has the start {model.extra['start'][first]:g} and the stop {model.y[first]:g}{more}: {rule}"
    )


def in_spells(model: ModelData) -> ModelData:
    """For rows that are sorted by group. Each spell's are put together in order, and the role "spell" numbers them."""
    if "start" not in model.extra:
        return model
    first_row = _previous_rows(model)
    while (first_row[first_row] != first_row).any():
        first_row = first_row[first_row]
    spell = np.unique(first_row, return_inverse=True)[1]
    model = replace(model, extra={**model.extra, "spell": spell}).rows(np.lexsort((model.y, spell)))
    if spell.max() + 1 == len(spell):
        return model
    return model.noting(
        f"the {len(spell):,} rows make {spell.max() + 1:,} spells: a row that starts when a censored one of its group "
        "stops is taken to continue it"
    )


def _previous_rows(model: ModelData) -> Array:
    """The row that each one continues, or itself.

    Where several could be meant, those with the same regressors go together, and then the others in the order of their
    regressors. Only the robust score and the resamples depend on that, and any choice leaves the test valid.
    """
    rows = pd.DataFrame({"group": model.extra["entity"], "kind": _kinds(model), "row": np.arange(len(model.y))})
    stops = rows.assign(time=model.y)[model.extra["event"] == 0].sort_values("kind", kind="stable")
    starts = rows.assign(time=model.extra["start"]).sort_values("kind", kind="stable")
    previous = np.arange(len(model.y))
    for keys in (["group", "time", "kind"], ["group", "time"]):
        before, after = (side.assign(turn=side.groupby(keys).cumcount()) for side in (stops, starts))
        links = before.merge(after, on=[*keys, "turn"], suffixes=("_before", "_after"))
        previous[links.row_after] = links.row_before
        stops, starts = stops[~stops.row.isin(links.row_before)], starts[~starts.row.isin(links.row_after)]
    return previous


def _kinds(model: ModelData) -> Array:
    """A code for each row's regressors and stratum, in their order."""
    values = pd.DataFrame(model.X).assign(stratum=model.extra.get("stratum", 0))
    return values.groupby(list(values.columns)).ngroup().to_numpy()


def has_changing_regressors(model: ModelData) -> bool:
    """Within a spell, for the rows of `in_spells`."""
    return bool(((np.diff(model.extra["spell"]) == 0) & (np.diff(_kinds(model)) != 0)).any())


def has_recurrent_events(model: ModelData) -> bool:
    """Whether each group is one subject, whose spells follow each other. For strata that are in order."""
    return _never_overlap(model) or _strata_count_events(model)


def _never_overlap(model: ModelData) -> bool:
    if "start" not in model.extra:
        return False
    order = np.lexsort((model.extra["start"], model.extra["entity"]))
    group, start, stop = model.extra["entity"][order], model.extra["start"][order], model.y[order]
    return not ((group[1:] == group[:-1]) & (start[1:] < stop[:-1])).any()


def _strata_count_events(model: ModelData) -> bool:
    """As with gap times: a group has one spell in a stratum, and reaches the next only by an event."""
    if "stratum" not in model.extra:
        return False
    rows = pd.DataFrame({role: model.extra[role] for role in ("entity", "stratum", "event")})
    spells = rows.groupby(model.extra.get("spell", rows.index)).last()
    if spells.duplicated(["entity", "stratum"]).any():
        return False
    of_its_group = spells.groupby("entity").stratum
    is_censored, is_last = spells.event == 0, spells.stratum == of_its_group.transform("max")
    is_cut_short = is_censored & (of_its_group.transform("size") < of_its_group.size().max())
    return bool(is_last[is_censored].all() and is_cut_short.sum() >= FEWEST_CUT_SHORT)


def with_strata_in_order(model: ModelData) -> ModelData:
    """Numbered by their first entry, and then from the most spells and events to the fewest.

    The score's variance takes a group through the strata in turn, and their labels must not matter to that. Where they
    count a subject's events, this is the order in which it meets them.
    """
    if "stratum" not in model.extra:
        return model
    event = model.extra["event"] == 1
    rows = pd.DataFrame(
        {
            "start": model.extra.get("start", 0),
            "spell": model.extra.get("spell", np.arange(len(event))),
            "event": event,
            "rank": pd.Series(model.y).where(event).rank(),
        }
    )
    strata = rows.groupby(model.extra["stratum"]).agg(
        {"start": "min", "spell": "nunique", "event": "sum", "rank": "sum"}
    )
    in_order = strata.sort_values(list(strata.columns), ascending=[True, False, False, True]).index
    return replace(model, extra={**model.extra, "stratum": in_order.get_indexer(pd.Index(model.extra["stratum"]))})
