"""The three tables of Kudryavtsev, recomputed; the printed figures are in brackets.

Kudryavtsev, Efficient Pricing Lookback Options under Lévy Processes. The paper does not define its
periodic symbol, so the columns at a finite step can only converge alike, not agree.
"""

import lbframework as lb

KOBOL = {"model": "cgmy", "cgmy_c": 4, "cgmy_g": 50, "cgmy_m": 60, "cgmy_y": 0.7}
MARKET = KOBOL | {"kind": "floating", "rate": 0.05, "dividend": 0.02, "expiry": 1}
STEPS = (0.01, 0.001, 0.0002, 0.0001)

TABLE_1 = {100: (14.4380, 14.2880, 14.2675)}
TABLE_2 = {
    81: (1.40919, 1.69624, 1.72731, 1.73151),
    90: (8.99476, 9.15197, 9.16768, 9.16946),
    100: (13.6559, 13.6864, 13.6869, 13.6864),
    110: (16.4432, 16.3807, 16.3707, 16.3688),
}
TABLE_3 = {
    81: (0.84865, 1.02957, 1.04854, 1.05112),
    90: (6.00966, 6.15043, 6.16031, 6.16138),
    100: (9.24288, 9.28138, 9.27738, 9.27651),
    110: (10.95320, 10.91950, 10.90330, 10.90130),
}


def price(row, engine, **settings):
    return lb.price_book([MARKET | row], engine, **settings)["npv"][0]


def show(title, terms, table):
    print(
        f"\n{title}\nspot" + "".join(f"{f'h = {step}':>22}" for step in STEPS) + f"{'contour':>14}"
    )
    for spot, printed in table.items():
        row = terms | {"spot": spot}
        cells = "".join(
            f"{price(row, 'wiener_hopf', step=step, range_scale=2):11.5f} ({figure:8.5f})"
            for step, figure in zip(STEPS, printed)
        )
        print(f"{spot:<4}{cells:<88}{price(row, 'contour', tolerance=1e-9):14.8f}")


BARRIER = {"barrier_type": "down_out", "barrier": 80}
show("Table 1: floating put", {"type": "put"}, TABLE_1)
for count, figure in {320: 13.94, 640: 14.07, 1280: 14.17}.items():
    value = price(
        {"type": "put", "spot": 100, "extremum": 100, "fixing_count": count}, "quadrature"
    )
    print(f"{count:>6} fixings {value:11.5f} ({figure})")
show("Table 2: down-and-out floating call", BARRIER | {"type": "call"}, TABLE_2)
FRESH = BARRIER | {"type": "put", "barrier_end": 0.5, "window_start": 0.5}
show("Third table: a barrier for half a year, then a fresh floating put", FRESH, TABLE_3)
