"""The options that analysis and synthesis share, and the order in which the two routes are tried."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from .._interface.errors import DrcValueError
from .._interface.inputs import as_choice, as_fraction
from .._lmi.regions import Region
from .._lmi.solver import Size, chosen_solver

# As a second try nobody asked for, the LMIs get this much Size.work: about ten seconds of CVXOPT.
_FALLBACK_WORK = 5e9
# The verifier's own accuracy, with room to spare.
_FINEST_TOL = 1e-8


class Options(NamedTuple):
    method: str
    solver: str | None
    tol: float
    region: Region | None = None

    @classmethod
    def checked(cls, method: str, solver: str | None, tol: float) -> Options:
        if isinstance(method, str) and method.lower() == "ric":  # as MATLAB spells it
            method = "riccati"
        method = as_choice(method, "method", ("auto", "lmi", "riccati"))
        tol = as_fraction(tol, "tol")
        if tol < _FINEST_TOL:
            raise DrcValueError(
                f"tol must be at least {_FINEST_TOL:g}, below which nothing can be verified, but is {tol:g}"
            )
        if solver is not None and method == "riccati":
            raise DrcValueError(
                f'solver={solver!r} asks for the LMI route, but method is "riccati"; leave out one of the two'
            )
        if solver is not None or method == "lmi":
            return cls("lmi", chosen_solver(solver), tol)
        return cls(method, None, tol)

    def refuse_lmis(self, subject: str) -> None:
        if self.solver:
            raise DrcValueError(
                f'solver= or method="lmi" asks for the LMI route, but there is no LMI for {subject}; leave these '
                "options out"
            )

    def affords_second_try(self, size: Size) -> bool:
        return self.method == "auto" and size.work <= _FALLBACK_WORK

    def routes(self, size: Size) -> Iterator[str | None]:
        """Per route to try, the SDP solver's name, or None for the Riccati route."""
        if self.solver:
            size.require_fit(self.solver)
        yield self.solver
        if self.affords_second_try(size):
            yield chosen_solver(None)
