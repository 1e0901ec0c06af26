"""What a long computation tells its user while it runs, and the time that it may take."""

from __future__ import annotations

import math
import sys
import time

from .errors import warn
from .inputs import as_flag, as_positive

# A design that was not asked to display anything stays silent for this many seconds.
_SILENT_SECONDS = 3.0
# An analysis is expected to be quicker, so it speaks up sooner.
_SILENT_SECONDS_OF_ANALYSIS = 0.5
# After that it writes a line at most this often.
_SECONDS_PER_LINE = 2.0


def relative_gap(lower: float, upper: float) -> float:
    if upper == lower:
        return 0.0
    return (upper - lower) / upper if 0 < upper < math.inf else 1.0


class _Clock:
    """Shared by a design and all its parts."""

    def __init__(self) -> None:
        self._start = time.monotonic()
        self.max_time = math.inf
        self.has_stopped_a_search = False
        self.next_line = math.inf

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._start


class Progress:
    """Counts iterations, and prints each if asked to."""

    def __init__(self, display: bool):
        self.iterations = 0
        self._display = as_flag(display, "display")
        self._clock = _Clock()
        self._is_part = False
        self._step = ""

    @classmethod
    def of_design(cls, display: bool | None, max_time: float | None) -> Progress:
        progress = cls._of_call(display, _SILENT_SECONDS)
        if max_time is not None and max_time != math.inf:
            progress._clock.max_time = as_positive(max_time, "max_time")
        return progress

    @classmethod
    def of_analysis(cls, display: bool | None) -> Progress:
        return cls._of_call(display, _SILENT_SECONDS_OF_ANALYSIS)

    @classmethod
    def _of_call(cls, display: bool | None, silent_seconds: float) -> Progress:
        """With `display` None, a call that takes longer than these seconds reports on the standard error stream."""
        progress = cls(as_flag(display, "display"))
        if display is None:
            progress._clock.next_line = silent_seconds
        return progress

    def of_step(self, text: str) -> Progress:
        """As `of_part`, but a user who waits is shown this text in place of the step's own figures."""
        step = self.of_part()
        step._is_part = self._is_part
        step._step = self._step or text
        return step

    def of_part(self) -> Progress:
        """For a step whose figures are not those of the design. It is silent, but shares the time limit."""
        part = Progress(display=False)
        part._clock = self._clock
        part._is_part = True
        return part

    @property
    def seconds(self) -> float:
        return self._clock.seconds

    def is_out_of_time(self) -> bool:
        """A search asks this only where it would otherwise go on."""
        if self.seconds > self._clock.max_time:
            self._clock.has_stopped_a_search = True
        return self._clock.has_stopped_a_search

    @property
    def has_waited(self) -> bool:
        return self.seconds > _SILENT_SECONDS

    @property
    def has_time_limit(self) -> bool:
        return self._clock.max_time < math.inf

    @property
    def was_stopped(self) -> bool:
        return self._clock.has_stopped_a_search

    @property
    def time_limit_text(self) -> str:
        return f"the search was stopped at max_time = {self._clock.max_time:g} s"

    def warn_if_stopped(self) -> None:
        if self.was_stopped:
            warn(f"{self.time_limit_text}. The design is verified, but more time may give a better one")

    def note(self, text: str) -> None:
        """Print a line if the user has asked for the display."""
        if self._display:
            print(text, flush=True)

    def status(self, text: str) -> None:
        """Report a line that makes sense by itself, so that it is also shown to a user who has waited long."""
        self.note(text)
        self.remind(text)

    def remind(self, text: str) -> None:
        """Print a line on the standard error stream, if the user has waited long enough since the last one."""
        if not self._is_part and self.seconds > self._clock.next_line:
            print(f"[{self.seconds:.0f} s] {self._step or text}", file=sys.stderr, flush=True)
            self._clock.next_line = self.seconds + _SECONDS_PER_LINE

    def announce(self, text: str) -> None:
        """Report a long step before it begins, since it cannot report by itself."""
        if self._clock.next_line < math.inf:
            self._clock.next_line = -math.inf
        self.status(text)

    def bounds(self, lower: float, upper: float, subject: str = "the result") -> None:
        """Count an iteration, and report its bounds."""
        if self.iterations == 0:
            self.note(f"{'iter':>5} {'lower bound':>14} {'upper bound':>14} {'gap':>9} {'seconds':>8}")
        self.iterations += 1
        gap = relative_gap(lower, upper)
        self.note(f"{self.iterations:5} {lower:14.7g} {upper:14.7g} {gap:9.1e} {self.seconds:8.2f}")
        self.remind(f"{subject} lies between {lower:.5g} and {upper:.5g}")

    def cost_bounds(self, lower: float, upper: float) -> None:
        """Costs are squares, and are shown on the scale of gam."""
        self.bounds(max(lower, 0) ** 0.5, max(upper, 0) ** 0.5, "at full order, the estimate of gam")
