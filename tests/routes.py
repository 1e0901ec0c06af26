"""Random sums, products and loops, built in every form of model and in 1000-bit arithmetic (FLINT)."""

import numpy as np
from flint import acb, acb_mat
from precise import _exponential, _identity, _matrix, _realized, _solved, points, random_roots, watched

import drctoolbox as drc


class Exact:
    """A state-space model whose matrices are not rounded to floats."""

    def __init__(self, A, B, C, D):
        self.A, self.B, self.C, self.D = (M.mid() for M in (A, B, C, D))

    def beside(self, other):
        mine, theirs = (_matrix(rows) for rows in np.split(np.eye(self.A.nrows() + other.A.nrows()), [self.A.nrows()]))
        A = mine.transpose() * self.A * mine + theirs.transpose() * other.A * theirs
        return A, mine.transpose() * self.B, theirs.transpose() * other.B, self.C * mine, other.C * theirs

    def __add__(self, other):
        A, B1, B2, C1, C2 = self.beside(other)
        return Exact(A, B1 + B2, C1 + C2, self.D + other.D)

    def __mul__(self, other):
        A, B1, B2, C1, C2 = self.beside(other)
        return Exact(A + B1 * C2, B1 * other.D + B2, C1 + self.D * C2, self.D * other.D)

    def feedback(self, other):
        A, B1, B2, C1, C2 = self.beside(other)
        I = _identity(self.D.nrows())
        gain = (I + self.D * other.D).solve(I, algorithm="approx")
        C, D = gain * (C1 - self.D * C2), gain * self.D
        return Exact(A - B1 * (C2 + other.D * C) + B2 * C, B1 * (I - other.D * D) + B2 * D, C, D)

    def sampled(self, Ts):
        n, m = self.B.nrows(), self.B.ncols()
        x, u = (_matrix(rows) for rows in np.split(np.eye(n + m), [n]))
        E = x * _exponential(x.transpose() * (self.A * x + self.B * u) * Ts)
        return Exact(E * x.transpose(), E * u.transpose(), self.C, self.D)

    def at(self, where):
        return np.array([_solved(self.A, self.B, self.C, self.D, x) for x in where])

    def poles(self, Ts):
        """As s, or as z - 1, which keeps their digits."""
        return np.array([complex(x - int(Ts != 0)) for x in self.A.eig(algorithm="approx")])

    def step(self, Ts, time):
        G = self if Ts else self.sampled(time)
        power, I = G.A ** (round(time / Ts) if Ts else 1), _identity(G.A.nrows())
        return floats(G.C * (I - power) * (I - G.A).solve(G.B, algorithm="approx") + G.D).real

    def h2(self, Ts):
        A, B, C, I = self.A, self.B, self.C, _identity(self.A.nrows())
        if not Ts:  # the bilinear image has the same Gramian
            R = (I - A).solve(I, algorithm="approx")
            A, C = R * (I + A), C * R * acb(2).sqrt()
        P = C.transpose() * C
        for _ in range(40):
            P, A = (P + A.transpose() * P * A).mid(), (A * A).mid()
        direct = np.sum(abs(floats(self.D)) ** 2)
        return np.inf if direct and not Ts else (np.trace(floats(B.transpose() * P * B)).real + direct) ** 0.5


def floats(M: acb_mat):
    return np.array([[complex(entry) for entry in row] for row in M.tolist()])


def _entry(rng, order):
    zeros = random_roots(rng, rng.integers(0, order + (rng.random() < 0.3)), 2, repeats=False)
    poles = random_roots(rng, order, 2, repeats=False)
    return drc.zpk(zeros * rng.choice([1, 1, -1]), poles, rng.uniform(0.3, 2) * abs(poles.prod() / zeros.prod()))


def _leaf(rng, size, Ts, w):
    entries = [[_entry(rng, rng.integers(1, 4 if size == 1 else 3)) for _ in range(size)] for _ in range(size)]
    parts = []
    for i, j in np.ndindex(size, size):
        A, B, C, D = _realized(entries[i][j])
        row, column = _matrix(np.eye(size)[[j]]), _matrix(np.eye(size)[:, [i]])
        parts.append(Exact(A, B * row, column * C, column * D * row))
    exact, G = sum(parts[1:], parts[0]), drc.block(entries)
    forms = {kind.__name__: kind(G) for kind in (drc.tf, drc.zpk, drc.ss)}
    forms = {name: drc.c2d(form, Ts) if Ts else form for name, form in forms.items()}
    return exact.sampled(Ts) if Ts else exact, forms | {"frd": drc.frd(forms["zpk"], w)}


def _expression(rng, leaves, *settings):
    if leaves == 1:
        return _leaf(rng, *settings)
    count = rng.integers(1, leaves)
    (a, left), (b, right) = _expression(rng, count, *settings), _expression(rng, leaves - count, *settings)
    operation = [lambda x, y: x + y, lambda x, y: x * y, None][rng.integers(3)]
    forms = {name: (operation or drc.feedback)(left[name], right[name]) for name in left}
    return (operation or Exact.feedback)(a, b), forms


def _close(found, true, tol, floor=0.0):
    return np.array_equal(found, true) or bool(np.all(abs(found - true) <= tol * np.maximum(abs(true), floor)))


def _same_poles(found, true):
    nearest = abs(found[:, None] - true)
    return len(found) == len(true) and bool((nearest.min(axis=0) <= 1e-6 * abs(true)).all())


def _right_margins(found, exact, Ts, w, tol):
    """Each margin is what the loop has at its frequency, and no crossing between the points `w` is missed."""
    L = exact.at(points(w, Ts)).ravel()
    unit, real = (exact.at(points(at, Ts)).ravel() for at in (found.PMFrequency, found.GMFrequency))
    inner = (found.GMFrequency > 0) & (found.GMFrequency < (np.pi / Ts if Ts else np.inf))
    crossings = (
        np.count_nonzero(np.diff(abs(L) > 1)),
        np.count_nonzero(np.diff(L.imag > 0) & (L.real[1:] < -1e-12) & (abs(L[1:] / L[:-1] - 1) < 0.5)),
    )
    ends = np.where(np.isfinite(found.GMFrequency), real, floats(exact.D).item())
    return (
        _close(unit, -np.exp(1j * np.radians(found.PhaseMargin)), tol)
        and _close(-1 / found.GainMargin, ends, tol)
        and len(unit) >= crossings[0]
        and inner.sum() >= crossings[1] - (tol > 1e-4)
    )


def checks(seed):
    """Per form and quantity: whether it is right, and whether it or the building of the model warned."""
    rng = np.random.default_rng(seed)
    size, Ts = int(rng.choice([1, 1, 2])), float(rng.choice([0, 0, 0.1, 1e-2, 1e-4]))
    w = np.geomspace(1e-3, np.pi / Ts if Ts else 1e4, 30000 if size == 1 else 20)
    (exact, forms), told = watched(lambda: _expression(rng, rng.integers(2, 6 if size == 1 else 4), size, Ts, w))
    poles, coarse = exact.poles(Ts), w[:-1][:: len(w) // 20]
    values, stable = exact.at(points(coarse, Ts)), bool((abs(1 + poles) < 1).all() if Ts else (poles.real < 0).all())
    time = max(Ts, 0.1) * np.ceil(
        min(2.0, 5 / max((np.log(abs(1 + poles)) / Ts if Ts else poles.real).max(), 1e-9)) * 10
    )
    peak = abs(values).max()

    def right_peak(found):
        attained = exact.at(points([found.frequency], Ts))[0] if found.frequency < np.inf else floats(exact.D)
        return _close(found.peak, np.linalg.norm(attained, 2), 1e-6) and peak <= found.peak * (1 + 1e-6)

    quantities = {
        "response": (
            lambda G: drc.freqresp(G, coarse),
            lambda H: _close(H.transpose(2, 0, 1), values, 1e-6, 1e-6 * peak),
        ),
        "poles": (drc.pole, lambda found: _same_poles(found - (Ts != 0), poles)),
        "stable": (drc.isstable, lambda found: found == stable),
        "dcgain": (drc.dcgain, lambda found: _close(found, exact.at([acb(int(Ts != 0))])[0].real, 1e-6, 1e-3 * peak)),
        "h2": (drc.norm, lambda found: _close(found, exact.h2(Ts) if stable else np.inf, 1e-6)),
        "peak": (drc.getPeakGain, right_peak),
        "step": (
            lambda G: drc.step(G, [time], plot=False).y.reshape(size, size),
            lambda y: _close(y, exact.step(Ts, time), 1e-6, 1e-2 * abs(y).max()),
        ),
    }
    for name, G in forms.items():
        own = {"response": quantities["response"]} if name == "frd" else dict(quantities)
        if size == 1:
            tol = 2e-2 if name == "frd" else 1e-6
            own["margins"] = drc.allmargin, lambda found, tol=tol: _right_margins(found, exact, Ts, w[::200], tol)
        for quantity, (call, is_right) in own.items():
            found, warned = watched(lambda call=call, G=G: call(G))
            yield f"{quantity} of {name}", bool(is_right(found)), warned or told
