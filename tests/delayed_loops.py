"""Random PID loops around a delay, in every form of model, and what is true of them by other means.

The reference knows L(s) = num(s) / den(s) exp(-T s) by its roots, and uses numpy and scipy only.
"""

import functools

import numpy as np
from precise import watched
from scipy import linalg, optimize, signal

import drctoolbox as drc

GAUSS = np.polynomial.legendre.leggauss(12)


class Loop:
    def __init__(self, num, den, delay):
        self.num, self.den, self.delay = np.trim_zeros(num, "f"), den, delay
        self.zeros, self.poles = np.roots(num), np.roots(den)
        self.direct = self.num[0] / den[0] if len(self.num) == len(den) else 0.0
        corners = abs(np.concatenate([self.zeros, self.poles, self.gain_crossovers(), [1 / delay]]))
        self.fastest = corners.max()
        self.grid = np.geomspace(corners[corners > 0].min() / 1e5, 1e5 * corners.max(), 20000)

    def rational(self, w):
        return np.polyval(self.num, 1j * w) / np.polyval(self.den, 1j * w)

    def at(self, w):
        return self.rational(w) * np.exp(-1j * w * self.delay)

    def _excess(self):
        """|den|^2 - |num|^2, as a polynomial in w^2."""
        squares = [np.polymul(p, p * (-1.0) ** np.arange(len(p))[::-1])[::2] for p in (self.den, self.num)]
        return np.polysub(*(p * (-1.0) ** np.arange(len(p))[::-1] for p in squares))

    def gain_crossovers(self):
        roots = np.roots(self._excess())
        rough = np.sort(roots[(roots.imag == 0) & (roots.real > 0)].real ** 0.5)
        return np.array([optimize.brentq(lambda w: abs(self.rational(w)) - 1, 0.999 * w, 1.001 * w) for w in rough])

    def is_stable(self):
        """As the delay grows from 0, pairs of poles cross at the gain crossovers (Walton and Marshall, 1987)."""
        if abs(self.direct) >= 1:
            return False
        count = (np.roots(np.polyadd(self.num, self.den)).real >= 0).sum()
        for w in self.gain_crossovers():
            passes = np.floor((w * self.delay - np.angle(-self.rational(w)) % (2 * np.pi)) / (2 * np.pi)) + 1
            count += 2 * passes * np.sign(np.polyval(np.polyder(self._excess()), w * w))
        return count == 0

    def dcgain(self):
        return self.num[-1] / (self.num[-1] + self.den[-1])

    def phase_crossovers(self):
        """The first and the last in each step of the grid. The phase is a sum of continuous angles."""

        def turns(w):
            zeros, poles = (np.angle(1j * w[:, None] - roots).sum(axis=1) for roots in (self.zeros, self.poles))
            return (zeros - poles - w * self.delay - np.pi) / (2 * np.pi)

        values = turns(self.grid)
        least, most = np.minimum(values[:-1], values[1:]), np.maximum(values[:-1], values[1:])
        k = np.tile(np.flatnonzero(np.floor(most) > least), 2)
        levels = np.where(np.arange(len(k)) < len(k) // 2, np.ceil(least[k]), np.floor(most[k]))
        low, high, is_above = self.grid[k], self.grid[k + 1], values[k] > levels
        for _ in range(45):
            middle = (low + high) / 2
            is_same = (turns(middle) > levels) == is_above
            low, high = np.where(is_same, middle, low), np.where(is_same, high, middle)
        return np.unique(low)

    def margins(self):
        gains = list(abs(self.rational(self.phase_crossovers())))
        if self.direct:
            gains.append(abs(self.direct))
        if self.den[-1] and self.num[-1] / self.den[-1] < 0:
            gains.append(-self.num[-1] / self.den[-1])
        phases = np.degrees(np.angle(-self.at(self.gain_crossovers())))
        return 1 / min(gains, key=lambda gain: abs(np.log(gain))), min(phases, key=abs, default=np.inf)

    def _dense_grid(self):
        turn, crossovers = 2 * np.pi / self.delay, self.phase_crossovers()
        nearest = crossovers[np.argsort(abs(np.log(abs(self.rational(crossovers)))))[:20]]
        around = (nearest[:, None] + turn * np.linspace(-1, 1, 401)).ravel()
        return np.unique(np.concatenate([self.grid, turn * np.linspace(1e-3, 200, 20000), around[around > 0]]))

    def peak(self, function):
        """Of |function(L)|, which is largest where L is real once the rational part is constant."""
        w = self._dense_grid()
        gains = abs(function(self.at(w)))
        tops = np.flatnonzero((gains[1:-1] >= gains[:-2]) & (gains[1:-1] >= gains[2:])) + 1
        tops = tops[np.argsort(-gains[tops])[:30]]
        best = max(gains.max(), *abs(function(np.array([self.direct, -self.direct]))))
        low, high = w[tops - 1], w[tops + 1]
        for _ in range(3 * bool(len(tops))):
            points = np.linspace(low, high, 41)
            gains = abs(function(self.at(points)))
            middle, best = points[gains.argmax(axis=0), np.arange(len(tops))], max(best, gains.max())
            low, high = middle - (high - low) / 40, middle + (high - low) / 40
        return best

    def bandwidth(self):
        def excess(w):
            return abs(1 / (1 + 1 / self.at(w))) - abs(self.dcgain()) * 10 ** (-3 / 20)

        w = self._dense_grid()
        if not (is_below := excess(w) < 0).any():
            return np.inf
        # The first dip below the level may be narrow, so every turn before it gets many points.
        w = np.union1d(w, np.arange(w[0], w[is_below.argmax()], 2 * np.pi / self.delay / 1000))
        k = np.argmax(excess(w) < 0)
        return optimize.brentq(excess, w[k - 1], w[k], xtol=1e-300, rtol=1e-12)

    def h2(self):
        """Of L / (1 + L). Beyond 2000 turns its square is the mean over a turn, |L|^2 / (1 - |L|^2)."""
        if self.direct:
            return np.inf
        crossovers, turn = self.phase_crossovers(), 2 * np.pi / self.delay
        cut = crossovers[min(np.searchsorted(crossovers, 2000 * turn), len(crossovers) - 1)]
        beside = (crossovers[:200, None] + turn * np.append(-1, 1)[:, None, None] * np.geomspace(1e-5, 0.1, 25)).ravel()
        near = np.unique(np.concatenate([self.grid[::5], np.arange(0, cut, turn / 16), beside, [cut]]).clip(0, cut))

        def integral(function, edges):
            w = edges[:-1, None] + np.diff(edges)[:, None] * (GAUSS[0] + 1) / 2
            return np.diff(edges) @ function(w) @ GAUSS[1] / 2

        energy = integral(lambda w: abs(1 / (1 + 1 / self.at(w))) ** 2, near)
        energy += integral(
            lambda w: 1 / (abs(self.rational(w)) ** -2 - 1), np.geomspace(cut, 1e9 * self.grid[-1], 3000)
        )
        return (energy / np.pi) ** 0.5

    def step(self):
        """By the method of steps, with a linear error signal between even points, until it has settled."""
        count = int(np.clip(40 * self.delay * self.fastest, 100, 60_000))
        h, poles, n = self.delay / count, self.poles.real, len(self.poles)
        # A chain of lags x_k = x_(k-1) / (s - p_k), driven by the error and its rate.
        chain = np.diag(np.append([0, 0], poles)) + np.eye(n + 2, k=-1)
        transition = linalg.expm(h * chain)[2:]
        weights, rest = np.zeros(n), self.num / self.den[0]
        for k in reversed(range(n)):
            weights[k] = np.polyval(rest, poles[k])
            rest = np.polydiv(rest, [1, -poles[k]])[0]

        def one_delay_later(v):
            """The rows of v are the reference, the states, and y over the last delay."""
            e = v[0] - v[n + 1 :]
            signals = [np.diff(e, axis=0) / h, e[:-1]]
            y, ends = self.direct * e, []
            for k in range(n):
                forcing = sum(gain * one for gain, one in zip(transition[k], signals))
                x = signal.lfilter([1], [1, -transition[k, k + 2]], np.concatenate([[v[k + 1]], forcing]), axis=0)
                signals.append(x[:-1])
                y, ends = y + weights[k] * x, [*ends, x[-1]]
            return np.concatenate([v[:1], ends, y])

        v = np.eye(n + count + 2, 1)
        leap = one_delay_later(np.eye(len(v))) if count <= 300 else None
        times, values, now, stride, quiet_since = [], [], 0, 1, 0
        while now <= 1.5 * quiet_since + 5:
            thinning = 1 if stride == 1 else count
            times.append(self.delay * (now + np.linspace(0, 1, count + 1)[::thinning]))
            values.append(v[n + 1 :: thinning, 0].copy())
            if abs(values[-1] - self.dcgain()).max() > 3e-5 * abs(self.dcgain()):
                quiet_since = now
            if leap is not None and now >= 3000 * stride:
                leap, stride = leap @ leap, 2 * stride
            v, now = one_delay_later(v) if leap is None else leap @ v, now + stride
        return np.concatenate(times), np.concatenate(values) / self.dcgain()


def is_right_stepinfo(info, t, y, slack=4e-4):
    """Each feature lies between those for levels that differ by the reference's error."""

    def reached(level):
        k = np.argmax(y >= level)
        return np.interp(level, y[k - 1 : k + 1], t[k - 1 : k + 1])

    def left(band, side):
        return t[np.flatnonzero(abs(y - 1) > band)[-1] + side]

    error = slack * abs(y).max()
    return (
        reached(0.9 - error) - reached(0.1 + error) - 1e-9 * t[-1]
        <= info.RiseTime
        <= reached(0.9 + error) - reached(0.1 - error) + 1e-9 * t[-1]
        and left(0.02 + slack / 2, 0) * (1 - 1e-9) <= info.SettlingTime <= left(0.02 - slack / 2, 1) * (1 + 1e-9)
        and abs(info.Overshoot / 100 - max(y.max() - 1, 0)) < error
        and abs(info.Undershoot / 100 - max(-y.min(), 0)) < error
    )


def random_loop(seed):
    """A plant, its delay, and the gains of a controller that is tuned roughly, so that some loops are unstable."""
    rng = np.random.default_rng(seed)
    slowest = 10 ** rng.uniform(-2, 2)
    lags = slowest * np.cumprod([1, *rng.uniform(0.1, 0.8, rng.integers(0, 3))])
    plant = rng.choice(["lags", "integrator", "unstable"], p=[0.55, 0.25, 0.2])
    delay = slowest * 10 ** rng.uniform(-4, 0.3 if plant == "unstable" and rng.random() < 0.8 else 3)
    den = np.poly(-1 / lags) * lags.prod()
    if plant != "lags":
        den = np.polymul(den, [1, 0] if plant == "integrator" else [1, -0.1 / slowest])
    gain = 10 ** rng.uniform(-2, 2)
    kind = rng.choice(["P", "PI", "filtered PID", "ideal PID"])
    crossover = rng.uniform(0.2, 1.1) / (delay + lags[1:].sum() + slowest * (0.3 + (plant != "lags")) / 2)
    Ti = 10 ** rng.uniform(-0.5, 0.8) / crossover * (1 if plant == "lags" else 6)
    Td = slowest * rng.uniform(0.05, 1.1) * ("D" in kind)
    Tf = Td * 10 ** rng.uniform(-2, -0.7) * (kind == "filtered PID")
    shape = 1 + ("I" in kind) / (1j * crossover * Ti) + 1j * crossover * Td / (1j * crossover * Tf + 1)
    Kp = rng.uniform(0.5, 1.1) / abs(shape * gain / np.polyval(den, 1j * crossover))
    return gain, den, delay, (Kp, Kp / Ti * ("I" in kind), Kp * Td, Tf)


def reference_of(gain, den, delay, gains):
    Kp, Ki, Kd, Tf = gains
    above, below = np.array([Kp * Tf + Kd, Kp + Ki * Tf, Ki]), np.array([Tf, 1, 0])
    if not Ki:
        above, below = above[:-1], below[:-1]
    return Loop(gain * above, np.polymul(np.trim_zeros(below, "f"), den), delay)


def _close(found, true, tol=1e-5):
    return found == true or abs(found - true) <= tol * abs(true)


def checks(seed):
    """Per form and question that has an answer: whether the answer is right, and whether it warned or was refused."""
    gain, den, delay, gains = random_loop(seed)
    exact, C, s = reference_of(gain, den, delay, gains), drc.pid(*gains), drc.tf("s")
    is_stable, (Gm, Pm) = exact.is_stable(), exact.margins()
    peak, disk = exact.peak(lambda L: L / (1 + L)), 1 / exact.peak(lambda L: 1 / (1 + L) - 0.5) * is_stable
    h2, bandwidth = exact.h2() if is_stable else np.inf, exact.bandwidth()

    def is_right_margin(found):
        return _close(abs(np.log(found.Gm)), abs(np.log(Gm)), 1e-4) and _close(found.Pm, Pm)

    of_open = {
        "margins": (lambda L: drc.margin(L, plot=False), is_right_margin),
        "disk margin": (drc.diskmargin, lambda found: _close(found.DM.DiskMargin, disk)),
    }
    of_closed = {
        "dcgain": (drc.dcgain, lambda found: _close(found, exact.dcgain(), 1e-8)),
        "bandwidth": (drc.bandwidth, lambda found: _close(found, bandwidth)),
        "stable": (drc.isstable, lambda found: found == is_stable),
        "H2 norm": (drc.norm, lambda found: _close(found, h2)),
        "H-infinity norm": (drc.hinfnorm, lambda found: _close(found.peak, peak if is_stable else np.inf)),
    }
    if is_stable:
        response = functools.cache(exact.step)
        of_closed["stepinfo"] = drc.stepinfo, lambda found: is_right_stepinfo(found, *response())
    plants = {
        "InputDelay": drc.tf(gain, den, InputDelay=delay),
        "OutputDelay": drc.tf(gain, den, OutputDelay=delay),
        "exp": np.exp(-delay * s) * drc.tf(gain, den),
        "ss with OutputDelay": drc.ss(drc.tf(gain, den), OutputDelay=delay),
    }
    for name, G in plants.items():
        L = C * G
        for form, model, questions in (
            ("L", L, of_open),
            ("feedback(L)", drc.feedback(L), of_closed),
            ("L / (1 + L)", L / (1 + L), of_closed),
        ):
            for question, (call, is_right) in questions.items():
                try:
                    found, warned = watched(lambda call=call, model=model: call(model))
                    yield f"{question} of {form} with {name}", bool(is_right(found)), warned
                except drc.DrcError:
                    yield f"{question} of {form} with {name}", False, True
