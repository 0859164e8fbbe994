"""What any job will need, including those that have no projection of their own."""

from collections.abc import Collection
from dataclasses import replace

from gpujobs.compute.engines.devices import Work
from gpujobs.jobs import job_module
from gpujobs.jobs.demo import Demo
from gpujobs.jobs.synth import Synth
from gpujobs.units import MINUTES_PER_DAY
from gpujobs.workflow import sizing
from gpujobs.workflow.settings import Common, Computing
from gpujobs.workflow.sizing import Needs, Size

DOCTOR_SECONDS = 60
SEGMENT_CELLS = 20  # the sums of days that segment keeps in scratch files for each meter
CELL_BYTES = 16  # per slot
SCANS = {
    "ingest": sizing.COPYING,
    "store": sizing.COPYING,  # at most, when it erases or trims
    "price": sizing.PRICING,
    "feeder": sizing.PRICING,
}


def projected(job: str, config: Computing, absent: Collection[str]) -> tuple[Needs, list[str]]:
    """Return what a job needs, and sentences on what is uncertain. `absent` inputs do not exist yet."""
    if not isinstance(config, Common):
        return Needs(Size(0, 48), Work(heavy=DOCTOR_SECONDS), 0), []
    if isinstance(config, Synth | Demo):
        days = config.days if isinstance(config, Synth) else 365
        size = Size(config.meters * days, MINUTES_PER_DAY // (config.interval or 30))
        return Needs(size, Work(), 0).plus(sizing.SYNTHESISING), []
    caveats = []
    if "input" in absent or ("model" in absent and not getattr(config, "input", None)):
        config = replace(config, input=sizing.UNWRITTEN)  # type: ignore[call-arg]
        caveats.append("That size is an example, since the input does not exist yet.")
    module = job_module(job)
    if hasattr(module, "needs") and "model" not in absent:
        needs = module.needs(config)
    else:
        needs = Needs(sizing.size_of(config), Work(), 0).plus(SCANS.get(job, sizing.LABELLING))
    if job == "segment" and not needs.size.is_raw:
        meters = needs.size.days / needs.size.dates
        cells = min(meters * SEGMENT_CELLS, needs.size.days)
        needs = needs._replace(scratch_bytes=needs.scratch_bytes + cells * CELL_BYTES * needs.size.slots)
    if needs.size.is_raw:
        if job == "ingest":
            needs = Needs(needs.size, Work(), 0)
        needs = needs.plus(sizing.INGESTING)
        caveats.append("The days are guessed from the size of the files.")
    return needs, caveats
