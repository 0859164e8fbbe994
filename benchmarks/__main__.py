"""Run benchmarks, and rewrite their rows of the table in docs/benchmarks.md."""

import argparse
from importlib import import_module
from pathlib import Path

from benchmarks.harness import Bench

GROUPS = [
    "start",
    "kmeans",
    "cvmm",
    "study",
    "ingest",
    "nightly",
    "jobs",
    "price",
    "scale",
    "national",
    "offload",
    "segments",
    "changes",
    "planning",
    "weather",
    "papers",
]
CPU_GROUPS = [group for group in GROUPS if group != "offload"]  # that one needs the cuda12 extra
DOCS = Path(__file__).parent.parent / "docs/benchmarks.md"
HEADER = "| group | what | gpujobs | against | result |\n|---|---|---|---|---|\n"


def rewrite(group: str, new: list[str]) -> None:
    if not new:
        return
    before, _, rest = DOCS.read_text("utf-8").partition(HEADER)
    table, _, after = rest.partition("\n\n")
    rows = [row for row in table.splitlines() if not row.startswith(f"| {group} |")] + new
    rows.sort(key=lambda row: GROUPS.index(row.split()[1]))
    DOCS.write_text(before + HEADER + "\n".join(rows) + "\n\n" + after, "utf-8", newline="")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", default=CPU_GROUPS, help=", ".join([*GROUPS, "gpu"]))
    parser.add_argument("--data", type=Path, required=True, help="the folder with london.parquet")
    parser.add_argument("--work", type=Path, default=Path(__file__).parent / "work", help="for made inputs")
    parser.add_argument("--compute", default="cpu", help="for whole jobs; only cpu rewrites the table")
    arguments = parser.parse_args()
    bench = Bench(arguments.data.absolute(), arguments.work.absolute(), arguments.compute)
    for group in arguments.groups:
        rows = []
        for row in import_module(f"benchmarks.{group}").measure(bench):
            rows.append(f"| {group} | {' | '.join(row)} |")
            print(rows[-1], flush=True)
        if arguments.compute == "cpu" and group in GROUPS:
            rewrite(group, rows)


main()
