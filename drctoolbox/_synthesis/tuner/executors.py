"""Independent tasks, run here or on the user's executor."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from typing import TypeVar

from ..._interface.errors import DrcTypeError

_Result = TypeVar("_Result")


def checked_executor(executor: Executor | None) -> Executor | None:
    if executor is not None and not hasattr(executor, "submit"):
        raise DrcTypeError(
            f"executor must have a submit method, as those of concurrent.futures do, but is {executor!r}"
        )
    return executor


def in_order(
    function: Callable[..., _Result], tasks: Sequence[tuple[object, ...]], executor: Executor | None
) -> Iterator[_Result]:
    """After an error or Ctrl-C, the tasks that have not started are cancelled."""
    if executor is None:
        yield from (function(*task) for task in tasks)
        return
    futures = [executor.submit(function, *task) for task in tasks]
    try:
        yield from (future.result() for future in futures)
    finally:
        for future in futures:
            future.cancel()
