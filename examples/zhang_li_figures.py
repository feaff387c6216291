"""The three figures of Zhang and Li, from our engines. Needs the `plot` extra.

Zhang and Li (2021), A General Approach for Lookback Option Pricing under Markov Models. The figures
are written to the folder given as an argument, or to the current one. Their errors are printed too.
"""

import sys
import time
from pathlib import Path

from matplotlib.figure import Figure

import lbframework as lb
from lbframework import models

MARKET = {"spot": 1.0, "rate": 0.05, "dividend": 0.02}
SEASONED = lb.Lookback(kind="floating", option_type="put", expiry=1.0, extremum=1.5)
NEW = lb.Lookback(kind="floating", option_type="put", expiry=0.5, extremum=1.0)
CASES = {
    "Black-Scholes": (SEASONED, models.BlackScholes(**MARKET, sigma=0.3)),
    "Regime switching": (
        SEASONED,
        models.RegimeSwitching(**MARKET, sigmas=(0.2, 0.4), generator=(-0.75, 0.75, 0.25, -0.25)),
    ),
    "CEV": (NEW, models.CEV(spot=1.0, rate=0.1, sigma=0.25, cev_beta=-0.5)),
    "Kou": (
        SEASONED,
        models.Kou(**MARKET, sigma=0.3, jump_intensity=3.0, p_up=0.5, mean_up=0.1, mean_down=0.1),
    ),
    "CGMY": (SEASONED, models.CGMY(**MARKET, cgmy_c=1.0, cgmy_g=9.0, cgmy_m=8.0, cgmy_y=0.5)),
}
FOLDER = Path(sys.argv[1] if len(sys.argv) > 1 else ".")


def errors(name, engine, sizes, **settings):
    """The error and the seconds taken at each number of states."""
    exact = lb.make_engine("auto", tolerance=1e-9).evaluate(*CASES[name]).value
    for states in sizes:
        start = time.perf_counter()
        value = lb.make_engine(engine, states=states, **settings).evaluate(*CASES[name]).value
        yield abs(value - exact), time.perf_counter() - start


def convergence(number, names, sizes, extrapolation):
    figure = Figure(figsize=(10, 3.3 * len(names)), layout="constrained")
    for name, (left, right) in zip(names, figure.subplots(len(names), 2)):
        for rule, nodes in (("trapezoid", 11), ("trapezoid", 21), ("gauss", 11), ("gauss", 21)):
            found = errors(name, "ctmc", sizes, rule=rule, nodes=nodes, extrapolation="none")
            left.loglog(sizes, [error for error, _ in found], "o-", label=f"{rule}-{nodes}")
        for label, choice in (("original", "none"), ("extrapolation", extrapolation)):
            misses = [e for e, _ in errors(name, "ctmc", sizes, nodes=21, extrapolation=choice)]
            right.loglog(sizes, misses, "o-", label=label)
            print(f"{name}, {label}:", *(f"{miss:.1e}" for miss in misses))
        for axes in (left, right):
            axes.set(title=name, xlabel="states", ylabel="error")
            axes.set_xticks(sizes, map(str, sizes))
            axes.minorticks_off()
            axes.legend()
    figure.savefig(FOLDER / f"zhang_li_figure_{number}.png")


convergence(
    1, ["Black-Scholes", "Regime switching", "CEV"], [200, 400, 800, 1600, 3200], "two_point"
)
convergence(2, ["Kou", "CGMY"], [512, 1024, 2048, 4096, 8192], "three_point")

figure = Figure(layout="constrained")
axes = figure.subplots()
for label, engine, sizes, settings in (
    ("ctmc", "ctmc", [200, 400, 800, 1600, 3200], {"extrapolation": "none"}),
    ("ctmc, extrapolated", "ctmc", [200, 400, 800, 1600], {"extrapolation": "two_point"}),
    ("finite differences", "finite_difference", [50, 100, 200, 400], {"extrapolate": False}),
    ("finite differences, extrapolated", "finite_difference", [50, 100, 200, 400], {}),
):
    found, seconds = zip(*errors("CEV", engine, sizes, **settings))
    print(f"Figure 3, {label}:", *(f"{miss:.1e}" for miss in found))
    axes.loglog(seconds, found, "o-", label=label)
axes.set(title="CEV floating put", xlabel="seconds", ylabel="error")
axes.legend()
figure.savefig(FOLDER / "zhang_li_figure_3.png")
print(f"wrote zhang_li_figure_1.png, _2.png and _3.png to {FOLDER}")
