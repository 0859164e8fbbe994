"""The papers' claims on real data. It prints the tables of docs/papers.md and README.md here."""

from collections.abc import Iterator

import pandas as pd

from benchmarks.harness import Bench, Row


def _show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.round(3).to_string()}", flush=True)


def _scores(bench: Bench, data: str, **keys: object) -> pd.DataFrame:
    bench.job("compare", input=bench.data / f"{data}.parquet", stability_runs=0, min_explained=0, **keys)
    return pd.read_csv(bench.work / "out/scores.csv", index_col="name")


def _copula_mixture(bench: Bench) -> None:
    cases = {
        "Swiss customers": ("swiss", {}),
        "London household-months": ("london", {"period": "month"}),
        "Swiss, weekday and weekend joined": ("swiss", {"days": "weekday+weekend"}),
        "Cambridge buildings": ("cambridge", {}),
        "London 2013 customers": ("london-2013", {}),
        "Other London 2013 customers": ("london-2013-more", {}),
        "Building Data Genome": ("buildings", {}),
        **{
            f"London household-months, {s}": ("london", {"period": "month", "season": s})
            for s in ("winter", "summer")
        },
    }
    for title, (data, keys) in cases.items():
        scores = _scores(bench, data, study="copula_mixture", k=8, **keys)
        _show(
            title,
            scores[
                ["cdi", "mdi", "dbi_chicco", "mia", "accuracy", "largest_share", "explained"]
            ].sort_index(),
        )


def measure(bench: Bench) -> Iterator[Row]:
    _copula_mixture(bench)
    scores = _scores(bench, "swiss", study="repeated_clustering", k=12)
    _show(
        "Repeated clustering",
        scores[
            [
                "error_distance_mean",
                "error_distance_std",
                "cosine_mean",
                "less_alike_than_kmeans_p",
                "accuracy",
                "largest_share",
            ]
        ],
    )
    scores = _scores(bench, "swiss", study="mv_characterisation")
    _show("Index voting", scores[scores.finalist][["silhouette", "accuracy", "largest_share"]])
    scores = _scores(
        bench,
        "london",
        study="archetypes",
        methods="kmeans",
        k="[8,12,16]",
        normalise="[unit,none]",
        zeros="separate",
        interval=60,
    )
    _show(
        "Pattern libraries",
        scores[scores.finalist][["combined_index", "combined_index_error", "score", "total_mdape"]],
    )
    yield from ()
