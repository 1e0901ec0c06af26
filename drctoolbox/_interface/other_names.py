"""MATLAB's names for what has another name here, each with the line to write."""

from .errors import DrcError

LINES = {
    "dksyn": "K, CLperf, info = musyn(P, nmeas, ncon)",
    "robuststab": "stabmarg, wcu, info = robstab(sys)",
    "robustperf": "perfmarg, wcu, info = robgain(sys, gamma)",
    "systune": "hinfstruct(P, C0, robust=True, limits=..., region=..., disk_margin=...)",
    "ufrd": "frd(sys, w)",
    "ucomplexm": 'nominal + WL @ ultidyn("Delta", (rows, columns)) @ WR',
    "realp": 'tunableGain("k", value)',
    "bodeplot": 'bode(sys, FreqUnits="Hz")',
    "sigmaplot": "sigma(sys)",
    "stepplot": "step(sys)",
    "nyquistplot": "nyquist(sys)",
    "reduce": 'balred(sys, order, "truncate")',
    "balancmr": 'balred(sys, order, "truncate")',
    "hankelmr": "balred(sys, order)",
    "modred": "balred(sys, order)",
    "rlocfind": "k = 1 / abs(evalfr(sys, point))",
    "tf2zp": "z, p, k = zpkdata(tf(num, den))",
    "zp2tf": "num, den = tfdata(zpk(z, p, k))",
    "ss2zp": "z, p, k = zpkdata(ss(A, B, C, D))",
    "zp2ss": "A, B, C, D = ssdata(zpk(z, p, k))",
    "filt": 'tf(num, den, Ts, Variable="z^-1")',
    "stack": "[G1, G2, G3]",
    "exp": "np.exp(-2 * s)",
}


class OtherNameError(DrcError, AttributeError):
    pass


def missing(name: str) -> AttributeError:
    if name in LINES:
        return OtherNameError(f"drctoolbox has no {name}; write {LINES[name]}")
    if name.lower().endswith("options"):
        return OtherNameError(f'drctoolbox has no {name}; options are keywords, as in bode(sys, FreqUnits="Hz")')
    return AttributeError(f"module 'drctoolbox' has no attribute {name!r}")
