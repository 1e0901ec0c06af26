"""Run the benchmarks and print their tables."""

import argparse
from pathlib import Path

from . import delays, low_order, mu, parameters, plants, prompt, records, routes, toolbox, tuner

PARTS = (
    "routes",
    "growth",
    "channels",
    "turbine",
    "toolbox",
    "prompt",
    "orders",
    "tuner",
    "mu",
    "parameters",
    "records",
    "delays",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--plants", type=Path, help="a folder of .mat files with A, B, C, D, Ts, nmeas and ncon")
    parser.add_argument("--records", type=Path, help="a folder with a .txt file per record of the sea's elevation")
    parser.add_argument("--names", nargs="+", help="only the plants with these names")
    parser.add_argument("--max-states", type=int, default=400)
    parser.add_argument("--channels", nargs="+", type=int, default=[4, 8, 16, 24, 32])
    parser.add_argument("--timeout", type=float, default=60, help="seconds per design")
    args = parser.parse_args()

    def chosen(named: dict[str, plants.Plant]) -> dict[str, plants.Plant]:
        kept = [(k, p) for k, p in named.items() if len(p[0].A) <= args.max_states and k in (args.names or named)]
        if not kept:
            parser.error("no plant matches")
        return dict(sorted(kept, key=lambda item: len(item[1][0].A)))

    given = plants.from_folder(args.plants) if args.plants else None
    if "routes" in args.only:
        routes.compare(chosen(plants.own() if given is None else given), args.timeout)
    if "growth" in args.only:
        chains = {f"chain{n}": plants.chain(n) for n in (10, 20, 40, 100, 200, 400)}
        routes.growth(chosen(chains if given is None else given), 10 * args.timeout)
    if "channels" in args.only:
        routes.channels(tuple(args.channels), 10 * args.timeout)
    if "turbine" in args.only:
        routes.turbine()
    if "orders" in args.only and args.plants and (args.plants / low_order.TABLE).exists():
        low_order.compare(args.plants, args.names)
    elif args.only == ["orders"]:
        parser.error(f"orders needs --plants, a folder with {low_order.TABLE} in it")
    if "tuner" in args.only:
        tuner.compare()
    if "records" in args.only:
        records.compare(args.records)
    if "parameters" in args.only:
        parameters.compare()
    if "delays" in args.only:
        delays.compare()
    if "mu" in args.only:
        mu.compare()
    if "prompt" in args.only:
        prompt.compare(tuple(n for n in (15, 30, 60) if n <= max(args.max_states, 15)))
    if "toolbox" in args.only:
        toolbox.compare(tuple(n for n in (10, 50, 200) if n <= args.max_states))


if __name__ == "__main__":
    main()
