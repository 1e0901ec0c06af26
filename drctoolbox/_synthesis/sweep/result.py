"""What `drsweep` returns, and how it prints."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._interface.display import Report, prints_its_report
from ..._interface.errors import DrcValueError
from ..._linalg.arrays import Array
from ..._models.lti import StateSpace
from ..full_order.results import Synthesis
from .selection import Selection, overall, worst_fifth


class _SweepFields(NamedTuple):
    radii: Array
    nominal_cost: Array  # of the robust design under the nominal disturbance
    worst_cost: Array  # of the robust design over the set
    h2_nominal_cost: Array  # the same two for the H2 design for the nominal disturbance
    h2_worst_cost: Array
    K: list[StateSpace]


class _NoRecordsError(DrcValueError, AttributeError):
    pass


@prints_its_report
class Sweep(_SweepFields):
    """Mean square values of z, one per radius. With records, `replayed` has the RMS per radius and record."""

    replayed: Array | None = None
    _selection: Selection | None = None
    _radius_name = "radius"
    _left_out: tuple[float, ...] = ()

    @property
    def best(self) -> Synthesis:
        """``(K, CL, gam, info)`` of the design with the least mean RMS over the worst fifth of the records."""
        return self._selected("best").design

    @property
    def share(self) -> float:
        """The entry of `radii` that gave `best`."""
        return float(self.radii[self._selected("share").row])

    @property
    def bound(self) -> float:
        """The RMS that `best` stays below under a new record, at the confidence of the fit."""
        return self._selected("bound").bound

    def _selected(self, name: str) -> Selection:
        if self._selection is None:
            raise _NoRecordsError(
                f"this sweep has no {name}, since it has no records to choose by; give it a source from "
                "drfit(records, order=...), or records="
            )
        return self._selection

    def _sentences(self) -> list[str]:
        sentences = self._selected("best").sentences()
        if self._left_out:
            shares = ", ".join(f"{share:g}" for share in self._left_out)
            sentences.append(
                f"The shares {shares} are left out, since their searches did not meet the demands, or ran out of time."
            )
        return sentences

    def _table(self) -> list[list[str]]:
        assert self.replayed is not None
        rows = [[self._radius_name, "all records", "worst fifth", "worst record", "gam", "gam covers", ""]]
        for radius, cost, replayed in zip(self.radii, self.worst_cost, self.replayed):
            gam = cost**0.5
            figures = [f"{value:#.4g}" for value in (overall(replayed), worst_fifth(replayed), replayed.max(), gam)]
            rows.append([f"{radius:g}", *figures, f"{np.mean(replayed <= gam):.0%}", ""])
        selection = self._selected("best")
        note = f"best, filter of order {selection.finer_order}" if selection.finer_order else "best"
        rows[1 + selection.row][-1] = note
        return rows

    def _table_of_costs(self) -> list[list[str]]:
        costs = self.nominal_cost, self.worst_cost, self.h2_nominal_cost, self.h2_worst_cost
        rows = [[self._radius_name, "robust, nominal", "robust, worst case", "H2, nominal", "H2, worst case"]]
        for radius, *row in zip(self.radii, *np.sqrt(costs)):
            rows.append([f"{radius:g}", *(f"{value:#.4g}" for value in row)])
        return rows

    def _report(self) -> Report:
        if self._selection is None:
            remarks = ["K has the robust controller of each row. The fields of costs hold squares.", "The RMS of z:"]
            return Report("Sweep", remarks=remarks, tables=[self._table_of_costs()])
        return Report("Sweep", remarks=[*self._sentences(), "The RMS of z:"], tables=[self._table()])
