"""The example market on later days."""

import csv
import datetime
from pathlib import Path

EXAMPLES = Path(__file__).parent.parent / "examples"
FIRST_DAY = datetime.date(2027, 1, 4)
TRADED = ("EUROINDEX", "USINDEX", "MOTORS", "CRUDE")


class Rolling:
    """Its tables, for the underlyings of the example book. Each `step` writes a folder."""

    def __init__(self, parent):
        self._parent, self.day, self.tables = parent, FIRST_DAY, {}
        for name in ("spots", "rates", "dividends", "volatilities", "fixings"):
            with (EXAMPLES / "market" / f"{name}.csv").open(encoding="utf-8") as file:
                rows = csv.DictReader(file)
                self.tables[name] = [r for r in rows if r.get("underlying", TRADED[0]) in TRADED]
        self.folder = self.written()

    def step(self, spots=0.0, volatility=0.0, rate=0.0):
        """To the next weekday. A spot moves by its share of `spots`, and drops by its dividend."""
        known = {(row["underlying"], row["date"]) for row in self.tables["fixings"]}
        for row in self.tables["spots"]:
            if (name := row["underlying"], str(self.day)) not in known:
                close = {"underlying": name, "date": str(self.day), "value": row["spot"]}
                self.tables["fixings"].append(close)
        self.day += datetime.timedelta(3 if self.day.weekday() == 4 else 1)
        paid = {
            row["underlying"]: float(row["amount"])
            for row in self.tables["dividends"]
            if row["amount"] and row["date"] == str(self.day)
        }
        for row in self.tables["spots"]:
            name = row["underlying"]
            move = spots[name] if isinstance(spots, dict) else spots
            row["spot"] = float(row["spot"]) * (1 + move) - paid.get(name, 0.0)
        for row in self.tables["volatilities"]:
            row["volatility"] = float(row["volatility"]) + volatility
        for row in self.tables["rates"]:
            row["rate"] = float(row["rate"]) + rate
        self.folder = self.written()

    def written(self):
        folder = self._parent / str(self.day)
        folder.mkdir(exist_ok=True)
        for name, rows in self.tables.items():
            with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
                writer = csv.DictWriter(file, rows[0])
                writer.writeheader()
                writer.writerows(rows)
        return folder
