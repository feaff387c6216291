"""Tables 1 to 4 of Andreasen, recomputed, beside the printed Monte Carlo and finest-grid figures.

Andreasen (1998), The Pricing of Discretely Sampled Asian and Lookback Options: A Change of
Numeraire Approach.
"""

import numpy as np

import lbframework as lb

MARKET = {"spot": 100, "rate": 0.05, "sigma": 0.2, "expiry": 1, "fixing_count": 10}
STRIKES, STEPS = 90 + 2.5 * np.arange(9), 0.025 * np.arange(9)
TABLES = {
    "Table 1: Asian call": (
        ("asian", "call", "strike", STRIKES),
        "12.98 11.05 9.27 7.67 6.24 5.01 3.96 3.08 2.36",
        "12.99 11.05 9.27 7.66 6.23 5.00 3.95 3.07 2.35",
    ),
    "Table 2: average-strike put": (
        ("average_strike", "put", "multiplier", 0.9 + STEPS),
        "8.98 7.18 5.61 4.28 3.18 2.31 1.65 1.14 0.78",
        "8.98 7.18 5.60 4.27 3.18 2.31 1.64 1.14 0.77",
    ),
    "Table 3: fixed-strike lookback call": (
        ("fixed", "call", "strike", STRIKES),
        "24.41 22.07 19.78 17.57 15.48 13.53 11.75 10.14 8.70",
        "24.39 22.06 19.77 17.56 15.47 13.52 11.74 10.14 8.71",
    ),
    "Table 4: floating-strike lookback put": (
        ("floating", "put", "multiplier", 1 + STEPS),
        "10.01 8.27 6.77 5.51 4.46 3.59 2.88 2.30 1.83",
        "10.00 8.26 6.76 5.50 4.45 3.58 2.87 2.29 1.82",
    ),
}

for title, ((kind, option_type, column, values), simulated, finest) in TABLES.items():
    book = MARKET | {"kind": kind, "type": option_type, column: values}
    pde, exact = lb.price_book(book, "numeraire_pde"), lb.price_book(book, "quadrature", 1e-9)
    print(f"\n{title}\n{column:>10}  printed MC  printed FD  numeraire_pde    quadrature")
    for row in zip(values, simulated.split(), finest.split(), pde["npv"], exact["npv"]):
        print("{:10.3f}{:>12}{:>12}{:15.5f}{:14.8f}".format(*row))
