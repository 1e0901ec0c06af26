"""The one place where users' arguments become checked numbers and arrays."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from .display import counted
from .errors import DrcTypeError, DrcValueError
from .pasted_text import parse_matrix
from .types import Array

# Of an array that is built from a few typed numbers. It then takes 800 MB.
MAX_ENTRIES = 10**8
# Of a polynomial or a filter. Finding the roots or realizing it then takes about a minute.
MAX_ORDER = 1000
# Asymmetry or negative eigenvalues below this fraction of a matrix's size are rounding from the user's own arithmetic.
_ROUNDING = 1e-9


def as_array(value: Any, name: str, *, allow_complex: bool = False, allow_inf: bool = False) -> Array:
    """Return a new float64 (or complex128) array without NaN."""
    array = _numeric_array(value, name)
    is_complex = array.dtype.kind == "c" and array.imag.any()
    if is_complex and not allow_complex:
        raise DrcValueError(f"{name} must be real, but has complex entries")
    array = array.astype(complex) if is_complex else array.real.astype(float)
    bad = np.isnan(array) if allow_inf else ~np.isfinite(array)
    if bad.any():
        what = "NaN" if np.isnan(array).any() else "Inf"
        where = f" at index {tuple(int(k) for k in np.argwhere(bad)[0])}" if array.ndim else ""
        raise DrcValueError(f"{name} must be finite, but has {what}{where}")
    return array


def _numeric_array(value: Any, name: str) -> Array:
    """Return an array of any numeric type, from numbers, pasted text or a sparse matrix."""
    if isinstance(value, str):
        value = parse_matrix(value, name) or np.zeros((0, 0))
    if hasattr(value, "toarray"):
        value = value.toarray()
    if np.ma.is_masked(value):
        raise DrcValueError(f"{name} has masked entries; fill or remove them")
    try:
        array = np.array(value)
    except ValueError:
        raise DrcValueError(f"{name} must be a rectangular array of numbers, but its rows differ in length") from None
    if array.dtype == object and all(isinstance(entry, numbers.Number) for entry in array.flat):
        array = array.astype(complex)
    if array.dtype.kind not in "biufc":
        message = f"{name} must hold numbers, but got {type(value).__name__}"
        if array.dtype == object and any(hasattr(entry, "Blocks") for entry in array.flat):
            message += "; uncertain and tunable entries go into ss, tf and arithmetic"
        raise DrcTypeError(message)
    return array


def as_matrix(value: Any, name: str, rows: int | None = None, columns: int | None = None) -> Array:
    """A 2-D array. A flat one is a row, unless only a column has the size asked for."""
    array = as_array(value, name)
    if array.ndim > 2:
        raise DrcValueError(f"{name} must be a matrix, but has {array.ndim} dimensions")
    if array.ndim < 2:
        array = _row_or_column(array, rows, columns)
    if array.size == 0 and 0 in (rows, columns):
        return np.zeros((array.shape[0] if rows is None else rows, array.shape[1] if columns is None else columns))
    for size, wanted, what in zip(array.shape, (rows, columns), ("row", "column")):
        if wanted is not None and size != wanted:
            raise DrcValueError(f"{name} must have {counted(wanted, what)}, but is {shape_text(array)}")
    return array


def _row_or_column(flat: Array, rows: int | None, columns: int | None) -> Array:
    if flat.size == 0:
        return np.zeros((0, 0))
    is_column = columns == 1 if rows is None else rows == flat.size
    return flat.reshape(-1, 1) if is_column else flat.reshape(1, -1)


def as_square(value: Any, name: str, size: int | None = None) -> Array:
    array = as_matrix(value, name, size, size)
    if array.shape[0] != array.shape[1]:
        raise DrcValueError(f"{name} must be square, but is {shape_text(array)}")
    return array


def as_vector(value: Any, name: str, size: int | None = None, *, allow_complex: bool = False) -> Array:
    array = as_array(value, name, allow_complex=allow_complex)
    if sum(length > 1 for length in array.shape) > 1:
        raise DrcValueError(f"{name} must be a vector, but is {shape_text(array)}")
    if size is not None and array.size != size:
        raise DrcValueError(f"{name} must have {size} entries, but has {array.size}")
    return array.ravel()


def as_symmetric(value: Any, name: str, size: int) -> Array:
    """A symmetric matrix, from a scalar (times the identity), a vector (the diagonal) or the matrix itself."""
    array = as_array(value, name)
    if array.size == 1:
        return array.item() * np.eye(size)
    if array.ndim == 1 or (array.ndim == 2 and 1 in array.shape):
        return np.diag(as_vector(array, name, size))
    array = as_square(array, name, size)
    if abs(array - array.T).max(initial=0) > _ROUNDING * abs(array).max(initial=0):
        raise DrcValueError(f"{name} must be symmetric")
    return (array + array.T) / 2


def as_covariance(value: Any, name: str, size: int) -> Array:
    """A positive semidefinite matrix; None is the identity."""
    matrix = as_symmetric(1.0 if value is None else value, name, size)
    eigenvalues = np.linalg.eigvalsh(matrix)
    if size and eigenvalues[0] < -_ROUNDING * abs(eigenvalues).max():
        raise DrcValueError(f"{name} must be positive semidefinite, but has the eigenvalue {eigenvalues[0]:.4g}")
    return matrix


def as_scalar(value: Any, name: str, *, allow_inf: bool = False) -> float:
    array = as_array(value, name, allow_inf=allow_inf)
    if array.size != 1:
        raise DrcValueError(f"{name} must be one number, but has {array.size} entries")
    return float(array.item())


def as_positive(value: Any, name: str, *, allow_zero: bool = False) -> float:
    number = as_scalar(value, name)
    if number < 0 or (number == 0 and not allow_zero):
        wanted = "zero or positive" if allow_zero else "positive"
        raise DrcValueError(f"{name} must be {wanted}, but is {number:g}")
    return number


def as_fraction(value: Any, name: str) -> float:
    number = as_scalar(value, name)
    if not 0 < number < 1:
        raise DrcValueError(f"{name} must lie strictly between 0 and 1, but is {number:g}")
    return number


def as_count(value: Any, name: str, least: int = 0, most: int | None = None) -> int:
    """A count needs a `most` if time or memory grow with it, and the other arguments do not bound it."""
    number = as_scalar(value, name)
    if isinstance(value, bool) or number != int(number) or number < least:
        raise DrcValueError(f"{name} must be a whole number of at least {least}, but is {value}")
    if most is not None and number > most:
        raise DrcValueError(f"{name} must be at most {most}, but is {number:.12g}")
    return int(number)


def as_choice(value: Any, name: str, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value.lower() not in choices:
        raise DrcValueError(f"{name} must be one of {', '.join(map(repr, choices))}, but is {value!r}")
    return value.lower()


def as_flag(value: object, name: str) -> bool:
    """MATLAB's "on" and "off" count too. To Python, both would be true."""
    if isinstance(value, str):
        return as_choice(value, name, ("on", "off")) == "on"
    if value is not None and not isinstance(value, (numbers.Real, np.bool_)):
        raise DrcTypeError(f"{name} must be True or False, but got {type(value).__name__}")
    return bool(value)


def as_generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise DrcTypeError(f"rng must be None, a seed or a numpy Generator, but is {rng!r}") from None


def shape_text(array: Any) -> str:
    return "x".join(map(str, array.shape))


def require_room(entries: int, what: str) -> None:
    """`what` names the sizes that lead to an array with so many entries."""
    if entries > MAX_ENTRIES:
        raise DrcValueError(f"{what} would take an array of more than {MAX_ENTRIES:,} numbers, which is the limit")


def require_model_room(states: int, outputs: int, inputs: int) -> None:
    """For the matrix [[A, B], [C, D]]."""
    require_room((states + outputs) * (states + inputs), f"a {outputs}x{inputs} model with {states} states")
