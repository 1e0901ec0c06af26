"""The names of MATLAB and Octave that are not functions here, each with the line to write in its place."""

from .errors import DrcError

_ARE_STABLE = "n = len(A) - sum(k); answer = isstable(zpk([], np.linalg.eigvals(Abar[:n, :n]), 1, sys.Ts))"
# These lines do the same job. A key may hold several names.
_SAME_JOB = {
    # Building models
    "dss": "sys = ss(np.linalg.solve(E, A), np.linalg.solve(E, B), C, D)",
    "filt": 'sys = tf(num, den, Ts, Variable="z^-1")',
    "ord2": "sys = tf(1, [1, 2 * zeta * wn, wn**2])",
    "exp": "delay = np.exp(-2 * s)",
    "stack": "models = [G1, G2]",
    "set": 'sys = ss(sys, InputName="u")',
    "mktito": "K, CL, gam, info = hinfsyn(P, nmeas, ncon)",
    "augstate": "sys = ss(A, B, np.vstack([C, np.eye(len(A))]), np.vstack([D, 0 * B]), sys.Ts)",
    "augtf": "P = augw(sys, W1, W2, W3)",
    "pid2 pidstd2": "C2 = block([[pid(b * Kp, Ki, c * Kd, Tf), -pid(Kp, Ki, Kd, Tf)]])",
    "conv": "den = np.polymul([1, 1], [1, 2])",
    "strseq": 'names = [f"x{k}" for k in range(1, 4)]',
    # Matrices and polynomials
    "roots": "poles = np.roots(den)",
    "poly": "den = np.poly(A)",
    "expm": "transition = scipy.linalg.expm(A * Ts)",
    "rank": "independent = np.linalg.matrix_rank(A)",
    "logspace": "w = np.logspace(-2, 2, 100)",
    # Reading them
    "get": "names = sys.InputName",
    "size": "outputs, inputs = sys.shape",
    "order": "states = len(ss(sys).A)",
    "isct": "answer = sys.Ts == 0",
    "isdt": "answer = sys.Ts != 0",
    "issiso": "answer = sys.shape == (1, 1)",
    "isstatic isstaticgain": "answer = len(ss(sys).A) == 0",
    "isproper": "answer = len(zero(sys)) <= len(pole(sys))",
    "dssdata": "A, B, C, D = ssdata(sys); E = np.eye(len(A))",
    "filtdata": "num, den = tfdata(sysd); num = np.pad(num, (len(den) - len(num), 0))",
    "frdata": "response, w = data.ResponseData, data.Frequency",
    "piddata": "Kp, Ki, Kd, Tf = controller.Kp, controller.Ki, controller.Kd, controller.Tf",
    "pidstddata": "Kp, Ti, Td, N = controller.Kp, controller.Ti, controller.Td, controller.N",
    "printsys display": "print(tf(num, den))",
    "load": 'sys = loadsys("plant.mat")',
    "save": 'savesys("plant.mat", sys)',
    # Conversions
    "tf2zp": "z, p, k = zpkdata(tf(num, den))",
    "zp2tf": "num, den = tfdata(zpk(z, p, k))",
    "ss2zp": "z, p, k = zpkdata(ss(A, B, C, D))",
    "zp2ss": "A, B, C, D = ssdata(zpk(z, p, k))",
    "residue": "r, p, k = scipy.signal.residue(num, den)",
    "c2dm": 'numd, dend = tfdata(c2d(tf(num, den), Ts, "zoh"))',
    "d2d": "sysd = c2d(d2c(sysd), Ts)",
    "imp_invar": 'sysd = ss(scipy.signal.lti(A, B, C, D).to_discrete(Ts, "impulse"))',
    "delay2z": "sysd = absorbDelay(sysd)",
    "modalreal": 'csys, T = canon(sys, "modal")',
    "compreal": 'csys, T = canon(sys, "companion")',
    "xperm": "sys = ss2ss(sys, np.eye(len(A))[[1, 0]])",
    "reduce balancmr btamodred": 'reduced = balred(sys, 1, "truncate")',
    "spamodred": "reduced = balred(sys, 1)",
    "hankelsv": "values = hsvd(sys)",
    # Connections and operators
    "cloop": "T = feedback(sys, 1)",
    "horzcat": "row = block([[G1, G2]])",
    "vertcat": "column = block([[G1], [G2]])",
    "repmat repsys": "tiled = block([[sys] * 3] * 2)",
    "mconnect": "T = feedback(sys, M, +1)",
    "plus uplus": "total = G1 + G2",
    "minus uminus": "difference = G1 - G2",
    "mtimes": "product = G1 * G2",
    "times": "product = block([[G1[i, j] * G2[i, j] for j in range(G1.shape[1])] for i in range(G1.shape[0])])",
    "mrdivide": "quotient = G1 / G2",
    "mldivide": "quotient = inv(G1) * G2",
    "mpower": "square = sys**2",
    "transpose": "transposed = sys.T",
    "ctranspose": "continuous_adjoint = ss(-A.T, -C.T, B.T, D.T)",
    "subsref end": "channel = sys[0, -1]",
    "subsasgn": "sys = block([[sys[0, 0], G1]])",
    # Analysis
    "eig": "eigenvalues = np.linalg.eigvals(A); poles = pole(sys)",
    "esort": "poles = sorted(pole(sys), key=lambda p: -p.real)",
    "dsort": "poles = sorted(pole(sysd), key=abs, reverse=True)",
    "ddamp": "wn, zeta, poles = damp(sysd)",
    "isctrb": "answer = ctrbf(A, B, C).k.sum() == len(A)",
    "isobsv": "answer = obsvf(A, B, C).k.sum() == len(A)",
    "isstabilizable": f"Abar, *_, k = ctrbf(A, B, C); {_ARE_STABLE}",
    "isdetectable": f"Abar, *_, k = obsvf(A, B, C); {_ARE_STABLE}",
    "isminimumphase": "answer = isstable(zpk([], zero(sys), 1, sys.Ts))",
    "sensitivity": "Ms = hinfnorm(feedback(1, sys)).peak",
    "loopmargin": "DM, MM = diskmargin(sys)",
    "getGainCrossover": "wc = allmargin(sys).PMFrequency",
    "normhinf": "peak = norm(sys, np.inf)",
    "normh2 h2norm": "rms = norm(sys)",
    "lyapchol": "R = np.linalg.cholesky(lyap(A, B @ B.T)).T",
    "dlyapchol": "R = np.linalg.cholesky(dlyap(sysd.A, sysd.B @ sysd.B.T)).T",
    # Plots
    "bodeplot": 'bode(sys, FreqUnits="Hz")',
    "sigmaplot": "sigma(sys)",
    "nyquistplot": "nyquist(sys)",
    "nicholsplot": "nichols(sys)",
    "stepplot": "step(sys)",
    "impulseplot": "impulse(sys)",
    "initialplot": "initial(sys, x0)",
    "lsimplot": "lsim(sys, u, t)",
    "pzplot": "pzmap(sys)",
    "iopzmap iopzplot": "pzmap(sys[0, 0])",
    "rlocusplot": "rlocus(sys)",
    "hsvplot": "plt.stem(hsvd(sys))",
    "dstep": "step(tf(num, den, Ts))",
    "dimpulse": "impulse(tf(num, den, 1))",
    "dlsim": "lsim(tf(num, den, Ts), u)",
    "dbode": "bode(tf(num, den, Ts))",
    "legend": 'step(G1, G2, labels=["first", "second"])',
    "ramp": "lsim(sys, t, t)",
    "rlocfind": "k = 1 / abs(evalfr(sys, point))",
    # Design
    "lqry": "K, S, poles = lqr(A, B, C.T @ Q @ C, R + D.T @ Q @ D, C.T @ Q @ D)",
    "dksyn": "K, CLperf, info = musyn(P, nmeas, ncon)",
    "robuststab": "stabmarg, wcu, info = robstab(usys)",
    "robustperf": "perfmarg, wcu, info = robgain(usys, gamma)",
    "musynperf": 'mu = 1 / robstab(feedback(usys, ultidyn("goal", usys.shape[::-1]))).stabmarg.LowerBound',
    "ufrd": "data = frd(usys, w)",
    "umat": 'matrix = block([[ureal("k", 1), 0]])',
    "ucomplexm": 'matrix = M + WL @ ultidyn("Delta", M.shape) @ WR',
    "realp": 'k = tunableGain("k", 1.5)',
    "getNominal": "sys = usys.NominalValue",
    "getBlockValue": 'controller = ss(tuned.Blocks["C"])',
    "showTunable": "print(tuned)",
}

# These have no counterpart. The line is the nearest that there is.
_NEAREST = {
    "sisotool controlSystemDesigner rltool rlocusx": "rlocus(sys); sgrid(); margin(sys); step(feedback(sys))",
    "ltiview linearSystemAnalyzer": "step(sys); bode(sys); pzmap(sys)",
    "pidTuner pidtool": 'controller, info = pidtune(sys, "pidf")',
    "loopsyn": "K, CL, gam, info = ncfsyn(sys, W1)",
    "systune looptune": "tuned, gam, info = hinfstruct(P, C0, disk_margin=0.5)",
    "h2hinfsyn hinfmix": "K, CL, gam, info = h2syn(P, nmeas, ncon, peaks=dict(outputs=0, limit=5))",
    "btaconred cfconred fwcfconred spaconred": "K, CL, gam, info = hinfsyn(P, nmeas, ncon, order=1)",
    "lqrd": "K, S, poles = lqr(c2d(sys, Ts), Q * Ts, R * Ts)",
    "kalmd": "kest, L, P, M, Z = kalman(c2d(sys, Ts), Q / Ts, R / Ts)",
    "sminreal": "sys = minreal(sys)",
    "prescale ssbal": "sys = balreal(sys).sys",
    "modred hankelmr hnamodred bstmodred schurmr bstmr ncfmr": "reduced = balred(sys, 1)",
    "thiran": 'sysd = c2d(pade(0.25, 3), Ts, "tustin")',
    "ngrid": "nichols(sys)",
    "wcsigma wcsigmaplot": "sigma(usys, usubs(usys, wcgain(usys).wcu))",
    "umargin wcdiskmargin": "DM, MM = diskmargin(sys)",
    "iddata arx n4sid moen4 moesp tfest ssest": "sys = fitfrd(frd(response, w), 2)",
}


class OtherNameError(DrcError, AttributeError):
    pass


def _by_name(table: dict[str, str]) -> dict[str, str]:
    return {name: line for names, line in table.items() for name in names.split()}


def missing(name: str) -> AttributeError:
    same_job, nearest = _by_name(_SAME_JOB), _by_name(_NEAREST)
    if name in same_job:
        return OtherNameError(f"drctoolbox has no {name}; write {same_job[name]}")
    if name in nearest:
        return OtherNameError(f"drctoolbox has no {name}, and nothing does just that; the nearest is {nearest[name]}")
    if name.lower().endswith("options"):
        return OtherNameError(f'drctoolbox has no {name}; options are keywords, as in bode(sys, FreqUnits="Hz")')
    return AttributeError(f"module 'drctoolbox' has no attribute {name!r}")
