"""The jobs' functions, each made on first use. functions.pyi shows them and the estimators to editors."""

from gpujobs.api.calls import FUNCTIONS, job_function


def __getattr__(name: str) -> object:
    if name not in FUNCTIONS:
        raise AttributeError(name)
    return job_function(name)
