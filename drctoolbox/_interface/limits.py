"""The largest sizes that a user may ask for. Beyond them a call would run for hours, or out of memory."""

from .errors import DrcValueError

# Of an array that is built from a few typed numbers. It then takes 800 MB.
MAX_ENTRIES = 10**8
# Of a polynomial or a filter. Finding the roots or realizing it then takes about a minute.
MAX_ORDER = 1000


def require_room(entries: int, what: str) -> None:
    """`what` names the sizes that lead to an array with so many entries."""
    if entries > MAX_ENTRIES:
        raise DrcValueError(f"{what} would take an array of more than {MAX_ENTRIES:,} numbers, which is the limit")


def require_model_room(states: int, outputs: int, inputs: int) -> None:
    """For the matrix [[A, B], [C, D]]."""
    require_room((states + outputs) * (states + inputs), f"a {outputs}x{inputs} model with {states} states")
