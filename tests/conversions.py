"""Every conversion, on a seeded random model: the error of its response, and whether it warned."""

import numpy as np
from precise import error, frequencies, points, random_ss, random_zpk, response, sampled_response, watched

import drctoolbox as drc
from drctoolbox import balreal, balred, c2d, d2c, minreal, ss, tf, zpk

# Per family: the highest order, and the choices for the decades that the time constants span.
FAMILIES = {"textbook": (6, [1, 2, 3]), "hard": (20, [1, 3, 6, 10])}


def _sample_time(rng, poles, family):
    sizes = abs(poles[poles != 0]) if poles.any() else np.ones(1)
    if family == "textbook":
        return 10 ** rng.uniform(-1, 0) / sizes.max()
    return 10 ** rng.uniform(-4, 0) / rng.choice([sizes.min(), min(sizes.max(), 1e4 * sizes.min())])


def _kept(name, call, G, roots, floor=1e-8):
    """A state-space model mixes its modes, so it is measured against its overall peak."""
    w, (H, warned) = frequencies(roots, G.Ts), watched(call)
    nearby = np.inf if isinstance(G, drc.StateSpace) else 20
    return name, error(response(H, points(w, G.Ts)), response(G, points(w, G.Ts)), w, floor, nearby), warned


def _sampled(name, G, roots, Ts, method):
    w, (H, warned) = frequencies(roots, Ts), watched(lambda: c2d(G, Ts, method))
    nearby = np.inf if isinstance(G, drc.StateSpace) else 20
    yield (
        f"c2d({name})",
        error(response(H, points(w, Ts)), sampled_response(G, Ts, method, w), w, nearby=nearby),
        warned,
    )
    if warned:
        return
    for kind in {ss, tf, zpk} - {{"ss": ss, "tf": tf, "zpk": zpk}[name]}:
        yield _kept(f"{kind.__name__}(discrete {name})", lambda kind=kind: kind(H), H, roots)
    try:
        back, warned = watched(lambda: d2c(H, method))
    except drc.DrcError:  # only a mode that dies within a sample, or oscillates at the Nyquist rate, may be refused
        assert abs(roots).max() * Ts > 3
        return
    found = sampled_response(back, Ts, method, w)
    yield f"d2c({name})", error(found, response(H, points(w, Ts)), w, nearby=nearby), warned


def of_rational(seed, family):
    rng, (order, decades) = np.random.default_rng(seed), FAMILIES[family]
    Z = random_zpk(rng, rng.integers(1, order + 1), rng.choice(decades))
    roots, Ts = np.append(Z.Z[0][0], Z.P[0][0]), _sample_time(rng, Z.P[0][0], family)
    T, S = watched(lambda: tf(Z))[0], watched(lambda: ss(Z))[0]
    for name, G in (("zpk", Z), ("tf", T), ("ss", S)):
        for kind in {ss, tf, zpk} - {{"ss": ss, "tf": tf, "zpk": zpk}[name]}:
            yield _kept(f"{kind.__name__}({name})", lambda kind=kind, G=G: kind(G), G, roots)
        yield _kept(f"minreal({name})", lambda G=G: minreal(G), G, roots)
        yield from _sampled(name, G, roots, Ts, rng.choice(["zoh", "zoh", "foh", "tustin"]))
    yield _kept("balreal", lambda: balreal(S).sys, S, roots, 1e-5)


def of_state_space(seed, family):
    rng, (order, decades) = np.random.default_rng(seed), FAMILIES[family]
    shape = tuple(rng.integers(1, 4, 2)) if rng.random() < 0.6 else (1, 1)
    G, poles = random_ss(rng, rng.integers(1, order + 1), rng.choice(decades), shape, rng.random() < 0.5)
    for kind in (tf, zpk):
        yield _kept(f"{kind.__name__}(ss)", lambda kind=kind: kind(G), G, poles)
        H = watched(lambda kind=kind: kind(G))[0]
        yield _kept(f"ss({kind.__name__})", lambda H=H: ss(H), H, poles)
    yield _kept("minreal(ss)", lambda: minreal(G + G), G + G, poles)
    yield _kept("balreal", lambda: balreal(G).sys, G, poles, 1e-5)
    yield _kept("balred", lambda: balred(G, len(G.A)), G, poles, 1e-5)
    yield from _sampled("ss", G, poles, _sample_time(rng, poles, family), rng.choice(["zoh", "zoh", "foh", "tustin"]))
