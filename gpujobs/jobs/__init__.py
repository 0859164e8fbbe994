"""Each module here is one job: `run` takes its typed settings and gives a result.

`checked` refuses bad settings without doing any work, and fills in those that follow from the others.
"""

from importlib import import_module
from types import ModuleType

JOBS = {
    "demo": "make synthetic data and run the main job on it",
    "synth": "make a store of synthetic profiles",
    "ingest": "read meter exports into a store",
    "store": "describe, check, undo, erase from or trim a store",
    "segment": "find the kinds of customer, and test how well they hold",
    "cluster": "find the typical patterns of days or customers",
    "compare": "rank many clusterings, and keep the best",
    "assign": "label new readings with a saved library",
    "classify": "learn rules that classify new customers, and apply them",
    "archetypes": "link patterns to customers' attributes",
    "typical": "make standard load profiles for segments or classes",
    "feeder": "estimate feeder loads and peaks from bills and meters",
    "weather": "fit each meter's response to temperature",
    "detect": "find cars, solar panels and broken meters",
    "price": "make tariff groups that are hard to game",
    "bills": "work out retail bills, compare two tariffs, or design one",
    "submit": "run any job under SLURM",
    "doctor": "say what hardware works, and check its results",
}


def job_module(job: str) -> ModuleType:
    """Import the module of the job with this name."""
    return import_module(f"{__name__}.{job}")


def settings_class(job: str) -> type:
    """Return the class of a job's settings, which bears the job's name."""
    return getattr(job_module(job), job.capitalize())
