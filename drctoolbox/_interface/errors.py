"""Every error and warning that the package raises."""

import inspect
import os
import warnings

_PACKAGE = os.path.join(os.path.dirname(os.path.dirname(__file__)), "_")


class DrcError(Exception):
    """The base class of every error that the toolbox raises. Catch it to catch them all.

    An error about an argument is also a ``ValueError`` or a ``TypeError``.

    >>> try:
    ...     ss([[1, 2]], 1, 1, 0)
    ... except DrcError as error:
    ...     print(error)
    A must be square, but is 1x2
    """


class DrcValueError(DrcError, ValueError):
    """An argument has the right type but a value that cannot be used."""


class DrcTypeError(DrcError, TypeError):
    """An argument has the wrong type."""


class DrcIndexError(DrcValueError, IndexError):
    """A signal index or name does not exist."""


class DrcFileError(DrcError, OSError):
    """A file cannot be read or written as a model."""


class SolverError(DrcError):
    """Raised if the solver for the LMIs is missing, has no licence or fails, or if the LMIs are too large for it.

    Leave out ``solver=``, or pass ``method="riccati"``, which needs no such solver. The error is also raised if
    rounding errors keep an analysis from computing its bounds.

    >>> try:
    ...     drwcgain(drss(200, 3, 3, rng=0), 0.5, solver="cvxopt")
    ... except SolverError as error:
    ...     print(error)
    the LMI is too large for cvxopt: ... Use method="riccati"
    """


class DesignError(DrcError):
    """Raised if no controller that meets the request could be found and verified.

    The message gives the reason. The manual's page :doc:`troubleshooting` says what to try.

    >>> P = ss(0, "[1 0 1]", "[1; 0; 1]", "[0 0 0; 0 0 1; 0 1 0]")
    >>> try:
    ...     hinfsyn(P, 1, 1, gamma=1.2)
    ... except DesignError as error:
    ...     print(error)
    gamma = 1.2 was not reached: the best controller found achieves 1.4..., and none can beat 1.4...
    """


class LimitsError(DesignError):
    """Raised if a design could not meet its ``limits``, ``peaks``, ``region`` or ``disk_margin``.

    The error has three attributes:

    - ``closest`` is the design that came nearest, in the form in which the call would have returned it.
    - ``reached`` is a dict of what that design achieves: the worst-case RMS of each limited output, and the value of
      each other requirement by its name.
    - ``impossible`` is True only if a lower bound proves that no controller meets the limits.

    >>> P = ss([[1, 1], [0, 1], [1, 0]], Ts=1)      # z = (w + u, u) and y = w, so one part of z must be large
    >>> try:
    ...     drh2syn(P, 1, 1, 0.5, limits={0: 0.5, 1: 0.5})
    ... except LimitsError as error:
    ...     print(error.impossible)
    True
    """

    def __init__(
        self,
        message: str,
        reached: dict[int | str, float] | None = None,
        impossible: bool = False,
        closest: object = None,
    ):
        super().__init__(message)
        self.reached = reached or {}
        self.impossible = impossible
        self.closest = closest


class DrcWarning(UserWarning):
    """The class of the toolbox's warnings: a result is valid but weaker than you asked for, or the data look suspect.

    The manual's page :doc:`troubleshooting` explains the warnings of the designs. Python's `warnings` module can hide
    them, or turn them into errors:

    >>> import warnings
    >>> warnings.simplefilter("error", DrcWarning)
    >>> try:
    ...     initial(tf(1, [1, 1]), 1)
    ... except DrcWarning as warning:
    ...     print(warning)
    a tf or zpk model has no states of its own, so x0 refers to those of ss(sys)
    >>> warnings.simplefilter("default", DrcWarning)
    """


def warn(message: str) -> None:
    """Warn at the user's line: the first one outside the package's private modules."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DrcWarning, stacklevel=level)
