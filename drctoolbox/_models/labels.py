"""Sample times and signal names: checking them, joining them, and finding signals by them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._interface.errors import DrcIndexError, DrcTypeError, DrcValueError
from .._interface.inputs import as_scalar

Names = tuple[str, ...]

# Periods that differ by less than this fraction are the same period, computed in two ways.
_SAME_PERIOD = 1e-9


class Labels(NamedTuple):
    """Everything about a model except its dynamics."""

    Ts: float
    inputs: Names
    outputs: Names
    name: str = ""
    partition: tuple[int, int] | None = None  # (nmeas, ncon) of a generalized plant


def unnamed(Ts: float, shape: Sequence[int]) -> Labels:
    return Labels(Ts, ("",) * shape[1], ("",) * shape[0])


def checked_sample_time(Ts: Any) -> float:
    if isinstance(Ts, bool):
        raise DrcTypeError("Ts must be a number: 0 for continuous time, a period, or -1 for an unspecified period")
    Ts = as_scalar(Ts, "Ts")
    if Ts < 0 and Ts != -1:
        raise DrcValueError(f"Ts must be 0 (continuous), a positive period, or -1 (unspecified), but is {Ts:g}")
    return Ts


def common_sample_time(times: Iterable[float]) -> float:
    """Return the sample time of dynamic systems that are to be connected. A period prevails over -1."""
    distinct = sorted(set(times))
    periods = [Ts for Ts in distinct if Ts > 0]
    if 0 in distinct and len(distinct) > 1:
        other = next(Ts for Ts in distinct if Ts)
        raise DrcValueError(
            f"cannot join a continuous system and a discrete one (Ts = {other:g}); use c2d or d2c first"
        )
    if periods and periods[-1] - periods[0] > _SAME_PERIOD * periods[-1]:
        raise DrcValueError(
            f"cannot join systems with the sample times Ts = {periods[0]:.12g} and {periods[-1]:.12g}; resample one of "
            "them with c2d(d2c(sys), Ts)"
        )
    return periods[0] if periods else distinct[0]


def checked_names(names: Any, count: int, what: str) -> Names:
    """One name for several signals is numbered as in MATLAB: u(1), u(2), ..."""
    if names is None:
        return ("",) * count
    if isinstance(names, str):
        return tuple(f"{names}({k + 1})" if names and count > 1 else str(names) for k in range(count))
    if not isinstance(names, (list, tuple, np.ndarray)) or not all(isinstance(name, str) for name in names):
        raise DrcTypeError(f"{what} must be a string or a list of strings, but is {names!r}")
    if len(names) != count:
        raise DrcValueError(f"{what} must have {count} names, but has {len(names)}")
    return tuple(map(str, names))


def matching(name: str, names: Names) -> list[int]:
    """Find the signals with this name, or else those of the vector signal name(1), name(2), ..."""
    exact = [k for k, other in enumerate(names) if name and other == name]
    return exact or [k for k, other in enumerate(names) if re.fullmatch(re.escape(name) + r"\(\d+\)", other)]


def positions(key: Any, names: Names, what: str) -> list[int]:
    """Find the signals that an index, a slice, a name, a mask or a list of indices and names selects."""
    if isinstance(key, str):
        return _positions_of_name(key, names, what)
    if isinstance(key, slice) and all(isinstance(end, (int, np.integer, type(None))) for end in (key.start, key.stop)):
        return list(range(len(names))[key])
    if isinstance(key, (int, np.integer)) and not isinstance(key, bool):
        if not -len(names) <= key < len(names):
            raise DrcIndexError(f"{what} {key} does not exist: there are {len(names)}, counted from 0")
        return [int(key) % len(names)]
    if isinstance(key, (list, tuple, range)) or (isinstance(key, np.ndarray) and key.ndim == 1):
        return _positions_of_list(list(key), names, what)
    raise DrcTypeError(f"an {what} is chosen by index, slice or name, but got {key!r}")


def _positions_of_name(name: str, names: Names, what: str) -> list[int]:
    found = matching(name, names)
    if not found:
        known = ", ".join(repr(other) for other in names if other) or "none has a name"
        raise DrcIndexError(f"no {what} is named {name!r} ({known})")
    return found


def _positions_of_list(keys: list[object], names: Names, what: str) -> list[int]:
    is_mask = len(keys) == len(names) and all(isinstance(key, (bool, np.bool_)) for key in keys)
    if is_mask:
        return [k for k, is_chosen in enumerate(keys) if is_chosen]
    return [k for key in keys for k in positions(key, names, what)]


def described(names: Names) -> list[str]:
    """Describe each signal for a message: by its index, and by its name where it has one."""
    return [f"{k} ({name!r})" if name else str(k) for k, name in enumerate(names)]
