"""Run benchmarks, and rewrite their tables in docs/benchmarks.md and benchmarks/README.md."""

import argparse
from importlib import import_module
from pathlib import Path

from benchmarks.harness import Bench, Row

GROUPS = [
    "start",
    "kmeans",
    "cvmm",
    "study",
    "ingest",
    "nightly",
    "lake",
    "markets",
    "jobs",
    "price",
    "bills",
    "scale",
    "national",
    "offload",
    "cuda_code",
    "segments",
    "typical",
    "detect",
    "planning",
    "peaks",
    "weather",
    "papers",
]
CPU_GROUPS = [group for group in GROUPS if group not in ("offload", "cuda_code")]  # which need CuPy
ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "docs/benchmarks.md", ROOT / "benchmarks/README.md"]
HEADER = ("what", "gpujobs", "against", "result")


def as_table(rows: list[Row]) -> str:
    """Write rows as Markdown, without the columns that are empty."""
    used = [place for place in range(len(HEADER)) if any(row[place] for row in rows)]
    return "\n".join(
        f"| {' | '.join(row[place] for place in used)} |" for row in (HEADER, ["---"] * 4, *rows)
    )


def rewrite(group: str, rows: list[Row]) -> None:
    """Replace the tables that stand under these rows' names, on either page."""
    for name in {row.table or group for row in rows}:
        mark = f"<!-- {name} -->\n\n"
        for page in PAGES:
            before, found, rest = page.read_text("utf-8").partition(mark)
            if found:
                table = as_table([row for row in rows if (row.table or group) == name])
                page.write_text(
                    before + mark + table + "\n\n" + rest.partition("\n\n")[2], "utf-8", newline=""
                )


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
            rows.append(row)
            print(group, *row, sep=" | ", flush=True)
        if arguments.compute == "cpu" and group in GROUPS:
            rewrite(group, rows)


if __name__ == "__main__":
    main()
