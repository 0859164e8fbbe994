from cudf import DataFrame, Series  # noqa: F401
