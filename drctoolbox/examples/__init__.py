"""Worked examples. Run one with ``python -m drctoolbox.examples.<name>``."""

from importlib import import_module
from importlib.util import find_spec


def __getattr__(name: str) -> object:
    """Each example loads on first use."""
    if find_spec(f"{__name__}.{name}") is None:
        raise AttributeError(f"there is no example {name!r}")
    return import_module(f".{name}", __name__)
