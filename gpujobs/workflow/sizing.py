"""What a job will need of a site, from its store's metadata alone. docs/scaling.md has the arithmetic."""

import math
import re
from typing import NamedTuple

from gpujobs.compute import allocation
from gpujobs.compute.engines.engine import KEPT_SHARE
from gpujobs.compute.settings import ComputeSettings
from gpujobs.storage.store import DAY_MINUTES, ProfileTable
from gpujobs.workflow.clusterings import preparation_of
from gpujobs.workflow.settings import Clustering, Selecting
from gpujobs.workflow.slurm import Nodes, Site, halves

HOST_BYTES_A_ROW = 40  # ids, dates, keys, labels and bounds
MEMORY_UNITS = {"K": 10, "M": 20, "": 20, "G": 30, "T": 40}  # SLURM's, as powers of two


class Needs(NamedTuple):
    days: int
    rows: int  # that are held: the days, or the customers that they are averaged into
    slots: int

    @property
    def profile_bytes(self) -> int:
        """Give the size of the readings and their features, which a GPU holds if there is one."""
        return self.rows * self.slots * 8

    @property
    def host_bytes(self) -> int:
        """Give the size of what the host holds in any case."""
        return self.rows * HOST_BYTES_A_ROW


def needs_of(config: Selecting, table: ProfileTable) -> Needs:
    """Estimate what a job holds. Meters are taken to report on every date."""
    slots, rows = DAY_MINUTES // (config.interval or table.interval), table.rows
    if isinstance(config, Clustering) and config.level == "customer" and table.dates:
        dates = table.dates.high - table.dates.low + 1
        rows = math.ceil(rows / dates * (math.ceil(dates / 30.5) if config.period == "month" else 1))
        slots *= len(preparation_of(config, None, "separate").joined)
    return Needs(table.rows, rows, slots)


def _size(count: float) -> str:
    return (
        f"{count / 1e12:,.1f} TB"
        if count >= 1e12
        else f"{count / 1e9:,.1f} GB"
        if count >= 1e8
        else f"{count / 1e6:,.1f} MB"
    )


def _host_bytes(half: Nodes) -> float:
    """What the shelves of these nodes hold. It is infinite where the site does not say."""
    found = re.fullmatch(r"(\d+)([KMGT]?)B?", (half.memory or "").upper())
    each = int(found[1]) << MEMORY_UNITS[found[2]] if found else 0
    return KEPT_SHARE * each * half.nodes or math.inf


def advice(needs: Needs, site: Site, compute: ComputeSettings) -> list[str]:
    """Say what the job needs, and warn where the site has less."""
    held = f"{needs.days:,} days" + f" as about {needs.rows:,} rows" * (needs.rows != needs.days)
    lines, on_host = [], needs.host_bytes + needs.profile_bytes
    if site.gpu_nodes:
        each = allocation.part_of(compute.device_memory, allocation.part_of(site.gpu_size, 0))
        wanted, there = math.ceil(needs.profile_bytes / each), site.gpu_nodes * site.gpus
        on_host -= min(needs.profile_bytes, there * each)
        lines.append(
            f"The job holds {held} of {needs.slots} slots: {_size(needs.profile_bytes)} on GPUs and "
            f"{_size(needs.host_bytes)} on their hosts. Without spilling that takes {wanted:,} of "
            f"{site.gpu_size} (site.gpu_size), and the site has {there:,}."
        )
        if wanted > there:
            lines.append(
                f"Warning: the site has too few GPUs, so {_size(on_host - needs.host_bytes)} will spill to "
                "the hosts and slow every pass. Ask for more, or use interval=60 or level=customer."
            )
    else:
        lines.append(f"The job holds {held} of {needs.slots} slots: {_size(on_host)} of memory.")
    if on_host > (room := _host_bytes(halves(site)[0])):
        lines.append(
            f"Warning: the site's memory holds {_size(room)} of shards, so {_size(on_host - room)} will be "
            "read from disk on every pass. Ask for more nodes, or raise site.memory."
        )
    return lines
