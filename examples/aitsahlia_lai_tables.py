"""Tables 1 to 4 of AitSahlia and Lai, recomputed; the printed figures are in brackets.

AitSahlia and Lai (1998), Random Walk Duality and the Valuation of Discrete Lookback Options.
"""

import warnings

import lbframework as lb

LOW = {"spot": 100, "extremum": 100, "rate": 0.05, "sigma": 0.2, "expiry": 0.5}
HIGH = LOW | {"kind": "floating", "type": "put", "rate": 0.1, "sigma": 0.3}
STEPS = [("duality", {"step": step}) for step in (0.02, 0.01, 0.005, 0.0025, 0.001)]
FIRST, SECOND = (("continuity_correction", {"order": order}) for order in (1, 2))

TABLE_1 = {
    ("put", 95): (4.2379, 4.2227, 4.2272, 4.2267, 4.2266),
    ("put", 100): (7.6588, 7.6486, 7.6480, 7.6480, 7.6480),
    ("put", 105): (12.5426, 12.5255, 12.5246, 12.5246, 12.5246),
    ("call", 95): (15.5739, 15.5537, 15.5526, 15.5526, 15.5526),
    ("call", 100): (10.6900, 10.6768, 10.6761, 10.6760, 10.6760),
    ("call", 105): (6.9946, 6.9725, 6.9772, 6.9767, 6.9765),
}
TABLE_2 = {
    ("put", 26): (8.8884, 8.8197, 8.8171, 8.8170, 8.8170),
    ("put", 13): (8.2181, 8.2076, 8.2071, 8.2070, 8.2070),
    ("call", 26): (10.7018, 10.6209, 10.6179, 10.6177, 10.6177),
    ("call", 13): (10.1300, 10.1177, 10.1171, 10.1170, 10.1170),
}
TABLE_3 = {
    5: (9.1500, 10.1820, 10.0642, 10.0642, 10.0642, 10.0642),
    10: (10.9313, 11.4469, 11.3978, 11.3977, 11.3977, 11.3977),
    20: (12.2084, 12.4660, 12.4450, 12.4446, 12.4446, 12.4445),
    40: (13.1203, 13.2491, 13.2411, 13.2394, 13.2393, 13.2393),
    80: (13.7696, 13.8340, 13.8370, 13.8298, 13.8294, 13.8294),
    160: (14.2310, 14.2632, 14.2972, 14.2626, 14.2610, 14.2609),
}
TABLE_4 = {
    5: (12.7909, 13.3010, 13.2985, 13.2995, 13.2994),
    10: (13.8557, 14.1244, 14.1210, 14.1220, 14.1219),
    20: (14.6688, 14.8105, 14.8042, 14.8050, 14.8049),
    40: (15.2747, 15.3609, 15.3434, 15.3436, 15.3434),
    80: (15.7190, 15.8180, 15.7556, 15.7533, 15.7530),
    160: (16.0412, 16.3521, 16.0704, 16.0583, 16.0574),
}


def show(title, columns, table, row_of):
    heads = "".join(f"{' '.join(map(str, *settings.items())):>20}" for _, settings in columns)
    print(f"\n{title}\n{'':<14}{heads}{'converged':>14}")
    for key, printed in table.items():
        row = [row_of(key)]
        values = [lb.price_book(row, name, **settings)["npv"][0] for name, settings in columns]
        cells = "".join(f"{value:10.4f} ({figure:7.4f})" for value, figure in zip(values, printed))
        print(f"{key!s:<14}{cells}{lb.price_book(row, 'duality', 1e-10)['npv'][0]:14.8f}")


warnings.simplefilter("ignore", lb.AccuracyWarning)  # the corrections are approximations
FIXED = LOW | {"kind": "fixed", "fixing_count": 13}
show("Table 1: fixed strike", STEPS, TABLE_1, lambda k: FIXED | {"type": k[0], "strike": k[1]})
FLOATING = LOW | {"kind": "floating"}
show(
    "Table 2: floating strike",
    STEPS,
    TABLE_2,
    lambda k: FLOATING | {"type": k[0], "fixing_count": k[1]},
)
show("Table 3: new put", [FIRST, SECOND, *STEPS[1:]], TABLE_3, lambda m: HIGH | {"fixing_count": m})
SEASONED = HIGH | {"extremum": 110}
show(
    "Table 4: seasoned put", [FIRST, *STEPS[1:]], TABLE_4, lambda m: SEASONED | {"fixing_count": m}
)
