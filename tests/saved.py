"""A small market in files, for tests to spoil one way at a time."""

import math
import warnings

import lbframework as lb

TODAY = "2027-01-04"
TABLES = {
    "spots": "underlying,spot,currency,calendar\nX,100,EUR,TARGET\n",
    "rates": "currency,date,rate\nEUR,2027-07-05,0.03\nEUR,2028-01-04,0.03\n",
    "volatilities": "underlying,expiry,volatility\nX,2027-07-05,0.2\nX,2028-01-04,0.2\n",
    "dividends": "underlying,date,amount,yield\nX,2027-03-15,1.5,\n",
    "fixings": "underlying,date,value\nX,2026-11-02,96\nX,2026-11-16,88\nX,2026-12-02,108\n",
}
CALL = {"underlying": "X", "kind": "fixed", "type": "call", "strike": 100, "expiry": "2027-06-02"}
CALL |= {"fixing_start": "2026-11-02", "fixing_frequency": "monthly"}


class Saved:
    """A change to a table is its whole text, a pair of old and new text, or a list of more rows."""

    def __init__(self, folder):
        self.folder = folder / "market"
        self.folder.mkdir()

    def write(self, **changes):
        for name, text in TABLES.items():
            change = changes.get(name, text)
            if isinstance(change, tuple):
                assert change[0] in text
                change = text.replace(*change)
            elif isinstance(change, list):
                change = text + "".join(f"{row}\n" for row in change)
            data = change if isinstance(change, bytes) else change.encode()
            (self.folder / f"{name}.csv").write_bytes(data)

    def price(self, trade=CALL, options=(), **changes):
        """The price or None, its message, and the notice. `trade` is a row, or a file's text."""
        self.write(**changes)
        book = [trade]
        if isinstance(trade, str):
            book = self.folder.with_name("book.csv")
            book.write_text(trade, encoding="utf-8")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            settings = {"market": self.folder, "valuation_date": TODAY, "tolerance": 1e-4}
            priced = lb.price_book(book, **settings | dict(options))
        value = None if math.isnan(priced["npv"][0]) else float(priced["npv"][0])
        return value, priced["message"][0], " ".join(str(each.message) for each in caught)
