"""Time each workload beside its peer: python benchmarks/speed.py [NUMBER ...]"""

import sys

import book_workloads  # noqa: F401  (it adds its workloads, and those of desk_workloads)
import chain_workloads  # noqa: F401
import induction_workloads  # noqa: F401
import QuantLib as ql
import risk_workloads  # noqa: F401
from workloads import TODAY, WORKLOADS


def main() -> int:
    ql.Settings.instance().evaluationDate = TODAY
    print(
        "| # | Workload | Ours, ms | Error | Peer | Peer, ms | Its error "
        "| Speed-up | Target | Holds |"
    )
    print("|---" * 10 + "|")
    missed = False
    wanted = set(sys.argv[1:])
    for number in sorted(
        WORKLOADS, key=lambda name: (name[0].isalpha(), name.split(",")[0].zfill(2))
    ):
        if wanted and wanted.isdisjoint(number.split(", ")):
            continue
        for line in WORKLOADS[number]():
            missed |= not line.holds
            print(
                f"| {number} | {line.name} | {1e3 * line.ours.seconds:.4g} | {line.ours.error:.0e} "
                f"| {line.peer_name} | {1e3 * line.peer.seconds:.4g} | {line.peer.error:.0e} "
                f"| {line.ratio:.3g} | {line.target:.3g} | {'yes' if line.holds else 'NO'} |",
                flush=True,
            )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
