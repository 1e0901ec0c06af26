"""Timing, and running a design in a process of its own."""

import multiprocessing
import time
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

import drctoolbox as drc

from .plants import Plant

RADIUS = 0.5


class Run(NamedTuple):
    status: str
    cost: float = np.inf
    seconds: float = np.nan
    megabytes: float = np.nan


def best_time(function: Callable[[], Any], budget: float = 1.0) -> float:
    """The fastest of as many calls as fit in the budget."""
    times: list[float] = []
    while sum(times) < budget and len(times) < 300:
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def riccati_unit(plant: Plant) -> float:
    """The time of one scipy.linalg.solve_discrete_are for this plant's A and controls."""
    P, _, ncon = plant
    return best_time(lambda: la.solve_discrete_are(P.A, P.B[:, -ncon:], np.eye(len(P.A)), np.eye(ncon)))


def _design(plant: Plant, ambiguity: str, route: str, pipe: Connection) -> None:
    import resource

    warnings.simplefilter("ignore")
    if route == "printed":
        from .printed_lmis import design
    elif route == "lmi":
        import picos  # noqa: F401  (its import is not part of a design)
    try:
        start = time.perf_counter()
        if route == "printed":
            K = design(*plant, RADIUS, ambiguity)
        else:
            K, _, gam, _ = drc.drh2syn(*plant, RADIUS, ambiguity=ambiguity, method=route)
        seconds, megabytes = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        if route == "printed":  # the solver's claim does not count
            gam = drc.drwcgain(drc.lft(plant[0], K), RADIUS, ambiguity=ambiguity).wcg.UpperBound
        pipe.send(Run("ok" if gam < np.inf else "unstable", gam**2, seconds, megabytes))
    except Exception as error:
        pipe.send(Run("refused" if isinstance(error, drc.DrcError) and route != "printed" else "failed"))


def isolated(plant: Plant, ambiguity: str, route: str, timeout: float) -> Run:
    """A fresh process gives a true peak memory, and can be stopped."""
    # A forked process would inherit the peak of this one.
    context = multiprocessing.get_context("forkserver")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_design, args=(plant, ambiguity, route, sender))
    process.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(timeout) else Run("timeout")
    except EOFError:
        return Run("crashed")
    finally:
        process.kill()
        process.join()
