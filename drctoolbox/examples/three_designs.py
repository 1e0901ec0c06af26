"""Exercise: H2, H-infinity and robust (DR) control of one resonant plant, each judged by all three costs."""

from .. import StateSpace, c2d, drh2syn, drwcgain, h2syn, hinfnorm, hinfsyn, norm, sigma, ss
from ._output import show_or_save

RADIUS = 0.2


def plant() -> StateSpace:
    """A lightly damped mass on a spring. w is a force and sensor noise; z is the position and the effort."""
    A = [[0, 1], [-4, -0.2]]
    B = [[0, 0, 0], [1, 0, 1]]
    C = [[1, 0], [0, 0], [1, 0]]
    D = [[0, 0, 0], [0, 0, 0.3], [0, 0.3, 0]]
    return ss(c2d(ss(A, B, C, D), 0.1))


def main() -> dict[str, tuple[float, float, float]]:
    import matplotlib.pyplot as plt

    P = plant()
    loops = {"H2": h2syn(P, 1, 1).CL, "H-infinity": hinfsyn(P, 1, 1, tol=1e-3).CL, "DR": drh2syn(P, 1, 1, RADIUS).CL}
    table = {name: (norm(CL), hinfnorm(CL).peak, drwcgain(CL, RADIUS).wcg.UpperBound) for name, CL in loops.items()}
    print(f"{'design':12}{'H2 norm':>10}{'peak gain':>12}{'worst RMS':>12}")
    for name, (h2, peak, worst) in table.items():
        print(f"{name:12}{h2:10.4f}{peak:12.4f}{worst:12.4f}")

    sigma(*loops.values(), w=(0.1, 30), labels=list(loops))
    plt.ylim(-30, 0)
    show_or_save(plt.gcf(), "three_designs.png")
    return table


if __name__ == "__main__":
    main()
