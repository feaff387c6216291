"""Time and peak memory of `lbframework price`, from CSV to CSV, on closed-form rows."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

with tempfile.TemporaryDirectory() as folder:
    book, prices = Path(folder, "book.csv"), Path(folder, "prices.csv")
    for count in (100_000, 1_000_000):
        with book.open("w", encoding="utf-8") as file:
            file.write("id,kind,type,spot,extremum,strike,rate,dividend,sigma,expiry\n")
            for i in range(count):
                terms = (
                    f"fixed,call,100,,{90 + i % 2000 / 100}"
                    if i % 2
                    else f"floating,put,100,{100 + i % 997 / 50},"
                )
                file.write(f"T{i},{terms},0.05,0.02,{0.1 + i % 4001 / 1e4},{0.1 + i % 701 / 365}\n")
        start = time.perf_counter()
        child = subprocess.Popen(
            [sys.executable, "-m", "lbframework", "price", book, "--output", prices]
        )
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
        print(
            f"{count:>9,} rows: {seconds:5.1f} s, {usage.ru_maxrss / 1024:4.0f} MB, status {status}"
        )
