"""The batch script: a site's request and set-up, and the job's keys, in front of a script from slurm/."""

import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from gpujobs.errors import InputError
from gpujobs.jobs.submit.slurm import Site, halves, request
from gpujobs.resources import SCRIPTS
from gpujobs.workflow.context import input_names
from gpujobs.workflow.settings import Common, Computing

Commands = dict[int | None, list[str]]  # the job's arguments by array task, or under None without an array
SETUP_MARK = "# Activate an environment here, if the nodes need one.\n"


def _log_name(commands: Commands) -> str:
    """Return the name of the job's log, as a pattern of sbatch."""
    if None in commands:
        return "gpujobs-%j.log"
    return "gpujobs-%A_%a.log"


def log_path(script: str, number: str) -> Path:
    """Return where a queued script logs, with * for what only the nodes know. The last flag counts."""
    header = script.partition("\n\n")[0].partition("#SBATCH hetjob")[0]
    pattern = re.findall(r"^#SBATCH (?:--output=|-o)(.*)", header, re.MULTILINE)[-1]
    name = re.findall(r"^#SBATCH (?:--job-name=|-J)(.*)", header, re.MULTILINE)[-1]
    known = {"%x": name, "%A": number, "%%": "%"}
    if not re.search(r"^#SBATCH (--array|-a)", header, re.MULTILINE):
        known["%j"] = number
    return Path(re.sub(r"%\d*.", lambda found: known.get(found[0], "*"), pattern)).absolute()


def _template(site: Site) -> str:
    """Return the script from slurm/ that suits the site, without its header."""
    if not site.gpu_nodes:
        name = "cpu-only"
    elif site.gpu_nodes + site.cpu_nodes == 1:
        name = "gpu-node"
    else:
        name = "gpu-cluster"
    text = (SCRIPTS / f"{name}.sbatch").read_text(encoding="utf-8")
    return text.rpartition("#SBATCH")[2].partition("\n")[2]


def _mounts(runs: Sequence[Computing]) -> list[str]:
    """List the folders that a container must see: the working folder, and those around inputs and outputs."""
    folders = {Path.cwd()}
    for config in runs:
        if isinstance(config, Common):
            for name in (config.output, *input_names(config).values()):
                path = Path(name).expanduser().absolute()
                for place in (path, path.resolve()):
                    folders.add(next(folder for folder in place.parents if folder.is_dir()))
    folders = {folder for folder in folders if folder.parents}  # the root would hide the image
    return sorted(str(folder) for folder in folders if folders.isdisjoint(folder.parents))


def _node_path(path: str) -> str:
    """Quote a path for Bash, but for a leading ~ and $NAME, which the node fills in or fails on."""
    if Path(path).exists():
        return shlex.quote(path)
    parts = re.split(
        r"(\$[A-Za-z_]\w*|\$\{[A-Za-z_]\w*\})", re.sub("^~(?=/)", "${HOME}", path), flags=re.ASCII
    )
    return "".join(
        f'"${{{part.strip("${}")}:?}}"' if place % 2 else shlex.quote(part)
        for place, part in enumerate(parts)
        if part
    )


def _variables(site: Site, runs: Sequence[Computing]) -> list[str]:
    """Return the lines that hand the site's keys to the script from slurm/."""
    scratch = site.scratch and _node_path(site.scratch)
    variables = {
        "GPUJOBS_PYTHON": _node_path(site.python or ("python3" if site.container else sys.executable)),
        "GPUJOBS_INTERFACE": site.interface and shlex.quote(site.interface),
        "DASK_TEMPORARY_DIRECTORY": scratch,
    }
    lines = []
    if site.container:
        image = site.container
        if "://" not in image:
            image = str(Path(image).expanduser().absolute())
        variables["GPUJOBS_CONTAINER"] = shlex.quote(image)
        mounts = ",".join(filter(None, [*map(shlex.quote, _mounts(runs)), scratch]))
        lines.append(f"export APPTAINER_BIND=${{APPTAINER_BIND:+$APPTAINER_BIND,}}{mounts}")
    return lines + [f"export {name}={value}" for name, value in variables.items() if value]


def _arguments(job: str, commands: Commands) -> list[str]:
    """Return the lines that set the script's arguments."""
    if None in commands:
        return [f"set -- {shlex.join([job, *commands[None]])}"]
    cases = [f"    {task}) set -- {shlex.join([job, *words])} ;;" for task, words in commands.items()]
    unknown = '    *) fail "this script has no such array task." ;;'
    return ['case "$SLURM_ARRAY_TASK_ID" in', *cases, unknown, "esac"]


def batch_script(
    site: Site, job: str, commands: Commands, runs: Sequence[Computing], after: Sequence[str]
) -> str:
    """Return the script that asks for the site's nodes, and runs the job on them after those jobs."""
    first, *second = (request(site, half) for half in halves(site))
    if second and None not in commands:
        raise InputError("SLURM has no arrays of jobs with both GPU and CPU nodes. Set site.cpu_nodes=0.")
    flags = [
        f"--job-name=gpujobs-{job}",
        f"--output={_log_name(commands)}",
        "--open-mode=append",
        "--requeue",
    ]
    if after:  # if one of them fails, this job is cancelled, and does not wait for ever
        flags += [f"--dependency=afterok:{':'.join(after)}", "--kill-on-invalid-dep=yes"]
    flags += first + [flag for group in second for flag in ("hetjob", *group)]
    before, _, rest = _template(site).partition(SETUP_MARK)
    enter_folder = f"cd {shlex.quote(str(Path.cwd()))} || exit 1"
    stop = 'fail "line %d of site.setup failed, so the job stops."'
    lines = [
        "#!/bin/bash",
        *(f"#SBATCH {flag}" for flag in flags),
        "",
        f"export GPUJOBS_LOG={runs[0].log}",
        *(f"module load {shlex.quote(module)} || exit 1" for module in site.modules),
        before.strip(),
        enter_folder,
    ]
    if site.setup:
        lines += [f"eval {shlex.quote(line)} || {stop % number}" for number, line in enumerate(site.setup, 1)]
        lines.append(enter_folder)  # in case a line has changed the folder
    return "\n".join([*lines, *_variables(site, runs), *_arguments(job, commands), rest])
