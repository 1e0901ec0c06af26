"""What `drsweep` returns, and how it prints."""

from __future__ import annotations

import textwrap
from typing import NamedTuple

import numpy as np

from ..._interface.display import escaped, fields_as_html, fields_as_text, html_panel, html_table, table_as_text
from ..._interface.errors import DrcValueError
from ..._linalg.arrays import Array
from ..._models.lti import StateSpace
from ..full_order.results import Synthesis
from .selection import Selection, overall, worst_fifth

_TEXT_WIDTH = 100


class _SweepFields(NamedTuple):
    radii: Array
    nominal_cost: Array  # of the robust design under the nominal disturbance
    worst_cost: Array  # of the robust design over the set
    h2_nominal_cost: Array  # the same two for the H2 design for the nominal disturbance
    h2_worst_cost: Array
    K: list[StateSpace]


class _NoRecordsError(DrcValueError, AttributeError):
    pass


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

    def __repr__(self) -> str:
        if self._selection is None:
            return fields_as_text(self)
        lines = [line for sentence in self._sentences() for line in textwrap.wrap(sentence, _TEXT_WIDTH)]
        return "\n  ".join(["Sweep", *lines, "The RMS of z:", *table_as_text(self._table())])

    def _repr_html_(self) -> str:
        if self._selection is None:
            return fields_as_html(self)
        text = escaped(" ".join([*self._sentences(), "The RMS of z:"]))
        return html_panel("Sweep", f"<p>{text}</p>{html_table(self._table())}")
