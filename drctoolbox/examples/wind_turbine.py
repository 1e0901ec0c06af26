"""The experiment of Gramlich, Yan, Scherer and Ebenbauer, "Distributionally robust LMI synthesis for LTI systems".

The parameters are from the authors' repository, SphinxDG/DistributionallyrobustLMIsynthesisforLTIsystems.
"""

import argparse
from typing import Any

import numpy as np

from .. import DrcError, StateSpace, c2d, drh2syn, drwcgain, h2syn, lft, sigma, ss
from ._output import show_or_save

__all__ = ["RADIUS", "main", "plant"]

RADIUS = 0.5
_TS = 0.05
_NMEAS = 3
_NCON = 1
_NOISE = 1e-4  # the size of the noises on the states and the measurements
_STATES = ["omega", "h", "h_dot", "phi", "phi_dot", "beta", "beta_dot"]
_ATTACKED = {"omega": "rotor speed", "h": "flapwise displacement", "phi": "torsional angle", "u": "control input"}
# The paper's tables I and II: worst-case variances of omega, h, phi and u, by (scaled, design).
_PAPER = {
    (False, "H2"): (25.781, 22.246, 0.000385, 8.453),
    (False, "DR"): (0.388, 20.623, 0.000383, 11.387),
    (True, "H2"): (16.889, 10.424, 0.000385, 45.670),
    (True, "DR"): (0.129, 3.906, 0.000383, 142.453),
}


def _dynamics(flap: float = 6.28) -> StateSpace:
    """From the two wind speeds and the pitch command to the state, in SI units."""
    rotor_inertia = 4e7
    flap_mass = 1e4
    torsion_inertia = 1e5
    A = np.zeros((7, 7))
    for k, frequency, damping in ((1, flap, 0.05), (3, 31.4, 0.02), (5, 10.0, 0.7)):  # flap, torsion, actuator
        A[k, k + 1] = 1
        A[k + 1, k] = -(frequency**2)
        A[k + 1, k + 1] = -2 * damping * frequency
    A[0, [0, 1, 3, 5]] = np.array([-1e5, 1e4, -1e4, -1e6]) / rotor_inertia
    A[2, [0, 5]] = np.array([1e3, -1e4]) / flap_mass
    A[4, [0, 5]] = np.array([1e2, -1e3]) / torsion_inertia
    B = np.zeros((7, 3))
    B[0, 0] = 5e5 / rotor_inertia
    B[2, :2] = 2e4 / flap_mass
    B[4, :2] = 1e4 / torsion_inertia
    B[6, 2] = 10.0**2
    return ss(A, B, np.eye(7), 0)


def plant(scaled: bool = False, flap: float = 6.28) -> StateSpace:
    """The generalized plant, with 3 measurements and 1 control.

    w is the wind (2 channels) and small noises on the states (7) and the measurements (3). z is the state and u;
    `scaled` weights the state by (1, 5, 0, 100, 0, 0, 0). y is omega and the rates of h and phi.
    `flap` is the frequency of h in rad/s.

    >>> plant().shape
    (11, 13)
    """
    G = ss(c2d(_dynamics(flap), _TS))
    sensors = [0, 2, 4]
    B = np.hstack([G.B[:, :2] / _TS**0.5, _NOISE * np.eye(7, 10), G.B[:, 2:]])
    C = np.vstack([np.diag([1, 5, 0, 100, 0, 0, 0] if scaled else [1] * 7), np.zeros(7), np.eye(7)[sensors]])
    D = np.zeros((11, 13))
    D[7, 12] = 1
    D[8:, 9:12] = _NOISE * np.eye(3)
    measured = [f"y_{_STATES[k]}" for k in sensors]
    inputs = ["wind(1)", "wind(2)", *(f"noise_{name}" for name in _STATES + measured), "u"]
    return ss(G.A, B, C, D, _TS, InputName=inputs, OutputName=[*_STATES, "u", *measured], StateName=_STATES)


def _wind_loops(scaled: bool, solver: str | None) -> dict[str, StateSpace]:
    """Both designs, as loops from the wind to the unweighted outputs."""
    P = plant(scaled)
    designs = {"H2": h2syn(P, _NMEAS, _NCON), "DR": drh2syn(P, _NMEAS, _NCON, RADIUS, solver=solver)}
    attacked = drwcgain(designs["H2"].CL, RADIUS).info.cost
    robust = designs["DR"].info
    print(f"\n{'Scaled' if scaled else 'Unscaled'} outputs")
    print(f"Worst-case cost: H2 {attacked:.2f}, DR {robust.cost:.2f}; no controller beats {robust.lower_bound:.2f}")
    if robust.lmi:
        origin = "its own variables" if robust.lmi.own_controller else "Riccati equations"
        print(f"The LMI's optimum by {robust.solver} is {robust.lmi.value:.2f}; the DR controller is from {origin}")
    return {name: lft(plant(), design.K)[:, "wind"] for name, design in designs.items()}


def _print_table(scaled: bool, loops: dict[str, StateSpace]) -> None:
    print(f"{'worst-case variance of':32}" + "".join(f"{name:>11}{'(paper)':>11}" for name in loops))
    for k, (output, meaning) in enumerate(_ATTACKED.items()):
        line = "  " + f"{meaning}, {output}".ljust(30)
        for name, loop in loops.items():
            ours = drwcgain(loop[output, :], RADIUS, tol=1e-6).info.cost
            theirs = f"({_PAPER[scaled, name][k]:g})"
            line += f"{ours:11.5g}{theirs:>11}"
        print(line)


def _figure(loops: dict[str, StateSpace]) -> Any:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(2, 2, figsize=(10, 6.5), layout="constrained")
    figure.suptitle("Gain from the wind, with the controllers for scaled outputs")
    for axis, (output, meaning) in zip(axes.flat, _ATTACKED.items()):
        sigma(loops["H2"][output, :], loops["DR"][output, :], "--", w=(0.01, 100), ax=axis, labels=list(loops))
        axis.set(title=f"{meaning.capitalize()}, {output}", ylabel="Gain (dB)")
    return figure


def main(solver: str | None = None) -> None:
    """Print both tables beside the paper's, and draw its figure. A `solver` designs by the paper's LMIs."""
    print(f"Wind turbine, correlated disturbances within the Wasserstein radius {RADIUS}")
    for scaled in (False, True):
        loops = _wind_loops(scaled, solver)
        _print_table(scaled, loops)
    print("\nThe manual's page on the wind turbine explains where and why these differ from the paper.")
    show_or_save(_figure(loops), "wind_turbine.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="The paper's wind turbine experiment.")
    parser.add_argument("--solver", help="design by the LMIs, with cvxopt, mosek or another solver that PICOS knows")
    try:
        main(parser.parse_args().solver)
    except DrcError as error:
        parser.exit(1, f"{error}\n")
