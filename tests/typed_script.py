"""A user's script. It runs as a test, and mypy must find nothing in it."""

import numpy as np

from drctoolbox import (
    FrequencyResponse,
    Generalized,
    StateSpace,
    TransferFunction,
    ZerosPolesGain,
    augw,
    balred,
    block,
    bode,
    c2d,
    connect,
    drh2syn,
    drwcgain,
    feedback,
    frd,
    hinfstruct,
    hinfsyn,
    inv,
    lft,
    makeweight,
    margin,
    minreal,
    pid,
    robstab,
    series,
    source,
    ss,
    step,
    sumblk,
    tf,
    tunableGain,
    tunablePID,
    ultidyn,
    ureal,
    usubs,
    zpk,
)

s = tf("s")
G: TransferFunction = 2 / (s**2 + 0.4 * s + 1)
lead: ZerosPolesGain = -zpk([-1], [-10], 3) * G
plant: StateSpace = ss(G) * lead + 1
print(feedback(plant, 1).A, feedback(G).Numerator, series(G, lead).K, inv(G).Denominator, (np.eye(1) @ plant).T.B)
print(c2d(plant, 0.1).A, minreal(G * G / G).Numerator, balred(plant, 2).C, (pid(1, 2) * G).den)

entries = block([[G, 0, G], [0, 0, 0.3], [G, 0.3, G]])
P = c2d(ss(entries), 0.1)
K, CL, gam, info = drh2syn(P, 1, 1, [source(0, 0.5), source(1)])
print(K.A, lft(P, K).D, round(gam, 2), info.gap < 0.01, drwcgain(CL, 0.5).wcg.UpperBound + 1)
print(hinfsyn(augw(G, makeweight(100, 0.3, 0.5), 0.1)).K.B)

y, t, _ = step(feedback(G), plot=False)
first, second = bode(G, "r--", lead, plot=False)
print(y.max(), t[-1], first.mag.shape, bode(G, plot=False).phase.min(), margin(G, plot=False).Pm)

k = ureal("k", 2, Percentage=10)
U: Generalized = k / (s + k) * (1 + 0.1 * ultidyn("D"))
V: Generalized = ss([[0, 1], [-k, -1]], [[0], [1]], [[1, 0]], 0)
print(U.NominalValue.A, round(k.NominalValue), k.Range[0], ss(V).A, usubs(U, k=2.1, D=0).A)
print(feedback(G * U).Uncertainty["k"].Name, robstab(feedback(V)).stabmarg.LowerBound, block([[U, V]]).Blocks)
print(augw(U, 1).Uncertainty, lft(augw(U, 1), 2).NominalValue.D, tf(1, [1, k]).Blocks)

C = tunablePID("C", "pi")
C.Kp.Maximum = 10
C.Ki.Value = 0.1
C.InputName, C.OutputName = "e", "u"
gain = tunableGain("gain", 2, 2)
gain.Gain.Free = np.eye(2)
gain.Gain.Maximum[0, 0] = 5
tuned, norm, report = hinfstruct(augw(1 / (s + 1), makeweight(100, 0.3, 0.5), 0.1), C, starts=0)
print(round(tuned.Kp.Value, 2), norm, ss(tuned).A)
loop = connect(tf(G, InputName="u", OutputName="y"), C, sumblk("e = r - y"), "r", "y")
print(loop.Blocks["C"].Name, connect(tf(G, InputName="e", OutputName="y"), sumblk("e = r - y"), "r", "y").A)

data: FrequencyResponse = lead * frd(G, np.logspace(-1, 2, 50))
print(feedback(data).ResponseData.shape, (1 - data).Frequency[0], abs(data).ResponseData.real.max())
