"""Every bundled engine and process passes the conformance kit."""

import numpy as np
import QuantLib as ql
from support import CALL, PUT, flat_volatility, piecewise_heston, skew

import lbframework as lb
from lbframework.testing import EngineChecks, InstrumentChecks, ProcessChecks

TOLERANCES = {
    "monte_carlo": 4e-4,
    "continuity_correction": 1e-2,
    "wiener_hopf": 1e-4,
    "ctmc": 1e-4,
    "chain_transform": 1e-4,
    "auto": 4e-4,
    "finite_difference": 1e-4,
    "spectral_element": 1e-4,
    "statistic_pde": 1e-4,
}

for name in lb.available_engines():
    engine = lb.make_engine(name, tolerance=TOLERANCES.get(name, 1e-5))
    globals()[f"Test_{name}"] = type(f"Test_{name}", (EngineChecks,), {"engine": engine})

PROCESSES = {
    "black_scholes": lambda *market: ql.BlackScholesMertonProcess(*market, flat_volatility(0.25)),
    "merton": lambda *market: lb.Merton76Process(*market, flat_volatility(0.15), 0.8, -0.1, 0.15),
    "kou": lambda *market: lb.KouProcess(*market, 0.16, 2.0, 0.3, 0.06, 0.12),
    "hyper_exponential": lambda *market: lb.HyperExponentialProcess(
        *market, 0.1, 3.0, [0.2, 0.5, 0.3], [0.08, -0.03, -0.15]
    ),
    "cgmy": lambda *market: lb.KoBoLProcess(*market, 0.05, 5.0, -10.0, 1.5),
    "cev": lambda *market: lb.CEVProcess(*market, 2.5, -0.5),
    "local_volatility": lambda *market: lb.LocalVolatilityProcess(*market, skew),
    "regime_switching": lambda *market: lb.RegimeSwitchingProcess(
        *market, [0.1, 0.2, 0.5], [[-2, 1, 1], [1, -1, 0], [0, 6, -6]], 1
    ),
    "heston": lambda s, q, r: ql.HestonProcess(r, q, s, 0.04, 1.0, 0.06, 0.8, -0.8),
    "bates": lambda s, q, r: ql.BatesProcess(r, q, s, 0.04, 2.0, 0.05, 0.4, -0.7, 0.5, -0.1, 0.15),
    "piecewise_heston": lambda s, q, r: piecewise_heston(r, q, s),
    "cev_merton": lambda *market: lb.CEVMertonProcess(*market, 2.0, -0.5, 0.8, -0.1, 0.15),
    "cev_kou": lambda *market: lb.CEVKouProcess(*market, 2.0, -0.5, 2.0, 0.3, 0.06, 0.12),
    "nig": lambda *market: lb.NIGProcess(*market, 15.0, -5.0, 0.5),
    "variance_gamma": lambda *market: lb.VarianceGammaProcess(*market, 0.2, 0.2, -0.14),
}

for name, build in PROCESSES.items():
    members = {"process": staticmethod(build)}
    globals()[f"Test_{name}"] = type(f"Test_{name}", (ProcessChecks,), members)


def test_every_bundled_process_is_checked():
    assert set(lb.available_processes()) <= set(PROCESSES)


def months(today):
    return [today + 30 * month for month in range(1, 7)]


def half_year(today):
    return ql.EuropeanExercise(today + 180)


STRUCK = ql.PlainVanillaPayoff(ql.Option.Call, 104.0)
INSTRUMENTS = {
    "floating": (
        lambda today: lb.ContinuousFloatingLookbackOption(100.3, PUT, half_year(today)),
        {"kind": "floating", "type": "put", "extremum": 100.3, "expiry": 0.5},
    ),
    "late_start": (
        lambda today: lb.ContinuousPartialFixedLookbackOption(today + 90, STRUCK, half_year(today)),
        None,
    ),
    "discrete": (
        lambda today: lb.DiscreteFloatingLookbackOption(
            97.0, months(today), CALL, half_year(today)
        ),
        {"kind": "floating", "type": "call", "extremum": 97, "fixing_count": 6, "expiry": 0.5},
    ),
    "asian": (
        lambda today: lb.DiscreteAveragingAsianOption(
            ql.Average.Arithmetic, 0.0, 0, months(today), STRUCK, half_year(today)
        ),
        {"kind": "asian", "type": "call", "strike": 104, "fixing_count": 6, "expiry": 0.5},
    ),
    "geometric": (
        lambda today: lb.DiscreteAveragingAsianOption(
            ql.Average.Geometric, months(today), STRUCK, half_year(today), cap=8.0
        ),
        {
            "kind": "asian",
            "type": "call",
            "strike": 104,
            "fixing_count": 6,
            "expiry": 0.5,
            "average": "geometric",
            "cap": 8,
        },
    ),
    "continuous_average": (
        lambda today: lb.ContinuousAveragingAsianOption(
            ql.Average.Arithmetic, today, STRUCK, half_year(today), currentAverage=101.0
        ),
        {"kind": "asian", "type": "call", "strike": 104, "monitoring": "continuous", "expiry": 0.5},
    ),
    "two_window": (
        lambda today: lb.TwoWindowOption(
            [today + 45, today + 90],
            "min",
            [today + 135, today + 180],
            "mean",
            ql.Option.Call,
            half_year(today),
        ),
        {
            "kind": "two_window",
            "type": "call",
            "in_times": "0.125 0.25",
            "in_statistic": "min",
            "out_times": "0.375 0.5",
            "out_statistic": "mean",
            "expiry": 0.5,
        },
    ),
    "paid_later": (
        lambda today: lb.ContinuousFixedLookbackOption(
            100.3, STRUCK, half_year(today), paymentDate=today + 198
        ),
        {
            "kind": "fixed",
            "type": "call",
            "strike": 104,
            "extremum": 100.3,
            "expiry": 0.5,
            "payment_time": 0.55,
        },
    ),
    "ladder": (
        lambda today: lb.PayoffLookbackOption(
            101.0, np.subtract, half_year(today), fixingDates=months(today)
        ),
        None,
    ),
}

for name, (build, row) in INSTRUMENTS.items():
    members = {"instrument": staticmethod(build), "row": lambda self, row=row: row}
    globals()[f"Test_{name}_option"] = type(f"Test_{name}_option", (InstrumentChecks,), members)
