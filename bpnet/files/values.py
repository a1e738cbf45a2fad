"""Turns a file's numbers into linear power gains, and judges every one."""

from collections.abc import Callable

import numpy as np

from bpnet.errors import InputError
from bpnet.files.gain_format import GainFormat, option
from bpnet.files.numbers import COMPLEX_CURE
from bpnet.files.text import count, quoted
from bpnet.model.arrays import Floats, Ints, Mask

Place = Callable[[tuple[int, ...]], tuple[str, str]]
"""Where the value at an index stands, and how it is written there."""

COMPLEX_RECORDS = (("real", "imag"), ("r", "i"), ("re", "im"), ("re_", "im_"))  # as in MAT v7.3 and JLD
NO_COUPLING = {"linear": 0.0, "db": -np.inf, "loss-db": np.inf}
# Marks for "no reading" are 0, -1, 127, -128, 9999 and the like. docs/gain-files.md gives the rule.
_LOSSLESS_DB, _NEAR_DB, _PATH_DB, _NOTHING_DB = -1, -10, -30, -300
_FLOORS_DB = (-127, -128, -200, -255)
_WEAK_DB, _DEEP_DB, _BOTTOM_DB = -90, -150, -199.999
_APART_DB, _LOUD_DB, _ABSURD_DB, _OVERFLOW_DB = 20, 60, 100, 3000


def check_real(dtype: np.dtype[np.generic], source: str) -> None:
    if dtype.kind == "c" or dtype.names in COMPLEX_RECORDS:
        raise InputError(f"{source} holds complex values. {COMPLEX_CURE}")
    if dtype.kind not in "fiu":
        what = {"O": "Python objects (pickles are never loaded)", "b": "true and false", "V": "records"}
        raise InputError(
            f"{source} holds {what.get(dtype.kind, 'text')}. Gains must be an array of real numbers."
        )


def level_db(raw: Floats, unit: str) -> Floats:
    with np.errstate(all="ignore"):
        return 10 * np.log10(raw) if unit == "linear" else raw if unit == "db" else -raw


def linear_gains(
    raw: Floats, serving: Mask, form: GainFormat, place: Place, pair: Ints | None = None
) -> tuple[Floats, str, bool]:
    """Give the linear gains, sentences for the note, and whether those sentences hold a warning.

    By the unit, a gain is `raw`, `10^((raw - sounding_dbm) / 10)` or `10^(-raw / 10)`. `pair` numbers the
    pair of nodes of each reading, where they repeat. A reading that must stay out of its pair's mean is NaN.
    """
    with np.errstate(all="ignore"):
        level = level_db(raw, form.unit)
        gains = raw + 0.0 if form.unit == "linear" else 10 ** ((level - (form.sounding_dbm or 0)) / 10)
    odd, marks = _unlike_a_path(raw, level, serving, form.unit)
    refuse_impossible(np.where(marks, 0, gains), place, f"give {option('unit', 'db')}")
    floor, doubt = _floor(raw, np.where(marks, np.nan, level), serving, form)
    marks |= floor
    absent = marks | np.isnan(raw)
    spare = np.zeros_like(absent)
    if pair is not None:
        best, sound = np.full(pair.max() + 1, -np.inf), ~absent & ~odd & (level != 0)
        np.maximum.at(best, pair[sound], level[sound])
        suspect = odd | (level == 0) | (np.isin(level, _FLOORS_DB) & (form.unit != "linear"))
        with np.errstate(invalid="ignore"):
            marks |= suspect & np.isfinite(best[pair]) & (np.abs(level - best[pair]) >= _APART_DB)
        spare = (marks | absent & bool(form.missing)) & (best[pair] > -np.inf)
    if form.floor is None:  # A link needs a gain, so a mere guess must not take it away.
        kept = floor & serving & ~spare
        absent, marks, floor, doubt = absent & ~kept, marks & ~kept, floor & ~kept, doubt | kept
    for index in np.argwhere(absent & ~spare & (serving | ~floor & (not form.missing)))[:1]:
        where, cell = place(at := tuple(index.tolist()))
        what = "no gain that a radio gives here" if marks[at] else "not a number"
        fault = {"": "the cell is empty", "nan": "the gain is NaN"}.get(
            cell.lower(), f"{quoted(cell)} is {what}"
        )
        cure = (
            f"If it means no coupling, write {NO_COUPLING[form.unit]:g} or give {option('missing', 'zero')}"
        )
        if serving[at]:
            cure = f"A link needs its own gain. If the file names nodes, pair them with {option('links')}"
        if floor[at]:
            cure += f". If the value is true, set {option('floor', f'{NO_COUPLING[form.unit]:g}')}"
        elif marks[at] and abs(level[at]) < -_NEAR_DB:
            cure += ". If the value is true, add a fraction to it"
        raise InputError(f"{where}: {fault}. {cure}.")
    gains[absent], gains[spare] = 0.0, np.nan
    remarks = {
        "Left out of the means, as no reading": spare,
        "Taken as no coupling": absent & ~spare & ~marks,
        "Taken as no coupling, as no radio gives it": marks & ~spare & ~floor,
        "Taken as not heard, as it is the file's floor": floor & ~spare,
        "Kept, though unlike the other gains": odd & ~marks,
    }
    text = "".join(f". {what}: {_named(mask, place)}" for what, mask in remarks.items() if mask.any())
    for value in raw[doubt & ~spare][:1].tolist():
        text += (
            f". The value {value:g} may be a floor that means 'not heard'. If it is, set "
            f"{option('floor', str(value))}; if it is a true gain, set it to {NO_COUPLING[form.unit]:g}"
        )
    return gains, text, bool((doubt & ~spare).any())


def _floor(raw: Floats, level: Floats, serving: Mask, form: GainFormat) -> tuple[Mask, Mask]:
    """Find the values that are taken for "not heard", and those that the user should be asked about."""
    finite, nothing = np.isfinite(level), np.zeros(level.shape, bool)
    if form.floor is not None:
        return finite & (raw >= form.floor if form.unit == "loss-db" else raw <= form.floor), nothing
    if not (finite & (level <= _WEAK_DB)).any():
        return nothing, nothing
    deep_wholes = finite & (level <= _BOTTOM_DB) & np.isclose(level, np.round(level), 0, 1e-5)
    pile = _pile(level[finite & ~serving], deep_wholes[finite & ~serving], 3 if serving.any() else 2)
    piled, low = pile is not None, level[finite].min() if pile is None else pile
    found, above = finite & (level == low), level[finite & (level > low)]
    if not (above > _DEEP_DB).any():
        return nothing, nothing
    gap, is_round = above.min() - low, deep_wholes[found].any()
    if found.sum() == 1 and serving.any() and not (serving[found].any() or form.missing):
        return nothing, nothing  # one faint cross gain does no harm
    if (is_round and (piled or gap >= 2 * _APART_DB)) or (piled and low <= _DEEP_DB and gap >= _APART_DB):
        return finite & (level <= low) | deep_wholes, nothing  # joined files may have several floors
    # Whoever says that gains are missing, in a file that lacks none, most likely means the pile.
    is_meant = piled and form.missing and finite.all() and gap >= _APART_DB / 2
    is_apart = gap >= _APART_DB and (is_round if serving.any() else low <= _DEEP_DB)
    return found & bool(is_meant) | deep_wholes & (level < low), found & (piled or is_apart)


def _pile(level: Floats, other_floors: Mask, fewest_levels: int) -> float | None:
    """True gains thin out towards the weakest, but a floor is a pile of equal values. Give its level."""
    levels, counts = np.unique(level, return_counts=True)
    if len(levels) < fewest_levels or (commonest := float(levels[counts.argmax()])) > _WEAK_DB:
        return None
    weaker = np.count_nonzero((level < commonest) & ~other_floors)
    return commonest if counts.max() >= max(3, 2 * np.sort(counts)[-2], 10 * weaker) else None


def refuse_impossible(gains: Floats, place: Place, db_cure: str) -> None:
    for index in np.argwhere((gains < 0) | (gains == np.inf))[:1]:
        where, cell = place(at := tuple(index.tolist()))
        if gains[at] > 0:
            raise InputError(f"{where}: {quoted(cell)} is an infinite gain. Check its sign, and the unit.")
        raise InputError(
            f"{where}: a linear power gain cannot be negative, but this is {quoted(cell)}. "
            f"If the values are in dB, {db_cure}."
        )


def _unlike_a_path(raw: Floats, level: Floats, serving: Mask, unit: str) -> tuple[Mask, Mask]:
    """The values that stand out from the rest, and those of them that can only be marks for no reading.

    Gains scaled to the noise or to the serving gain may pass 0 dB, so marks are sought only where the
    serving gains look like those of paths.
    """
    finite, whole = np.isfinite(level), raw == np.round(raw)
    lossless, lossy = finite & (level >= _LOSSLESS_DB), (level < _LOSSLESS_DB) & (level > _NOTHING_DB)
    odd = finite & (level <= _NOTHING_DB) & (unit != "linear")
    marks, own = odd & serving & (level < _NOTHING_DB), serving if serving.any() else finite
    if (finite & own & (level < _ABSURD_DB - _LOUD_DB)).any():
        marks |= whole & (level >= _ABSURD_DB) & (level < _OVERFLOW_DB)
    if lossless.any() and lossy.any():
        apart = lossless & ((level[lossy].max() <= _NEAR_DB) | (level >= _LOUD_DB))
        if (lossy & own).any() and np.median(level[lossy & own]) <= _PATH_DB:
            # Linear gains are often scaled so that the largest is 1.
            suspect = whole & (raw > 1) | (level >= _LOUD_DB)
            marks |= apart & (suspect if unit == "linear" else whole | (level >= -_NEAR_DB))
        odd |= apart & (np.median(level[lossy]) <= _PATH_DB)
    return odd, marks


def _named(mask: Mask, place: Place) -> str:
    found = np.argwhere(mask)
    first = [f"{quoted(cell)} at {where}" for where, cell in (place(tuple(i)) for i in found[:3].tolist())]
    return "; ".join(first) + (f"; {count(len(found), 'value')} in all" if len(found) > 3 else "")
