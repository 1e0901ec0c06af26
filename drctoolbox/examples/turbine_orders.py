"""What each state of the controller is worth on the wind turbine, with uncertain wind and known sensors."""

from .. import drh2syn, source
from ._output import show_or_save
from .wind_turbine import RADIUS, plant


def main() -> dict[int, float]:
    import matplotlib.pyplot as plt

    P = plant(scaled=True)
    w = [source("wind", RADIUS), source(slice(2, None))]
    costs = {}
    bound = 0.0
    print(f"{'order':>5}{'worst-case cost':>18}{'above the bound':>18}")
    for order in range(len(P.A) + 1):
        info = drh2syn(P, 3, 1, w, order=order).info
        costs[order] = info.cost
        bound = info.lower_bound
        print(f"{order:5}{info.cost:18.3f}{info.cost / bound - 1:18.1%}", flush=True)

    figure, axis = plt.subplots(figsize=(7, 4), layout="constrained")
    axis.plot(list(costs), list(costs.values()), "o-", label="best controller found")
    axis.axhline(bound, color="k", linestyle=":", label="no controller of any order is below this")
    axis.set(xlabel="States of the controller", ylabel="Worst-case mean square of z", title="Wind turbine")
    axis.legend()
    show_or_save(figure, "turbine_orders.png")
    return costs


if __name__ == "__main__":
    main()
