"""Where an input lies: on a file system or on S3, and perhaps inside a Delta or an Iceberg table."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from pyarrow import fs

from gpujobs.errors import InputError

DELTA = "Delta"
ICEBERG = "Iceberg"
ICEBERG_METADATA = ".metadata.json"
SECRETS = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")


def is_on_s3(name: str) -> bool:
    """Return whether a name is an S3 URL."""
    return name.startswith(("s3://", "s3a://"))


def s3_endpoint() -> str | None:
    """Return the address of the S3-compatible server that the environment names, if any."""
    return os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")


def s3_region(bucket: str) -> str:
    """Return the region that the environment names. Without one, only Amazon's buckets are asked."""
    if region := os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION"):
        return region
    if s3_endpoint():
        return "us-east-1"
    return fs.resolve_s3_region(bucket)


@cache
def _s3(endpoint: str | None, region: str, credentials: tuple[str | None, ...]) -> fs.FileSystem:
    """Connect once for each set of credentials. Arrow itself reads them from the environment."""
    return fs.S3FileSystem(endpoint_override=endpoint, region=region)


class Location(NamedTuple):
    """A path as Arrow's file systems take it. On S3 it starts with the bucket."""

    path: str
    is_remote: bool

    @classmethod
    def of(cls, name: str) -> "Location":
        """Read a path or an S3 URL."""
        if not is_on_s3(name):
            return cls(Path(name).expanduser().absolute().as_posix(), False)
        if re.match(r"s3a?://[^?]*:[^?]*@|s3a?://[^/]*@|[^?]*\?", name):
            raise InputError(
                "The S3 URL holds credentials or options. Give s3://BUCKET/FOLDER, and set "
                "AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and any AWS_ENDPOINT_URL in the environment."
            )
        return cls(name.partition("://")[2].rstrip("/"), True)

    def __str__(self) -> str:
        if self.is_remote:
            return f"s3://{self.path}"
        return str(Path(self.path))

    @property
    def region(self) -> str:
        """Return the region of its bucket."""
        return s3_region(self.path.partition("/")[0])

    @property
    def system(self) -> fs.FileSystem:
        """Return its file system."""
        if not self.is_remote:
            return fs.LocalFileSystem()
        return _s3(s3_endpoint(), self.region, tuple(map(os.environ.get, SECRETS)))

    @property
    def name(self) -> str:
        """Return the last part of its path."""
        return PurePosixPath(self.path).name

    @property
    def folders(self) -> list["Location"]:
        """List the folders that it lies in, the nearest first."""
        parents = PurePosixPath(self.path).parents
        return [self._replace(path=str(parent)) for parent in parents if parent.name]

    def child(self, name: str) -> "Location":
        """Return the location of something in this folder."""
        return self._replace(path=f"{self.path}/{name}")

    def kind(self) -> fs.FileType:
        """Return whether it is a file, a folder or nothing."""
        return self.system.get_file_info(self.path).type

    def files(self, recursive: bool = False) -> list[fs.FileInfo]:
        """List the files in this folder, in order."""
        found = self.system.get_file_info(fs.FileSelector(self.path, True, recursive))
        return sorted((info for info in found if info.is_file), key=lambda info: info.path)

    def table_format(self) -> str | None:
        """Return the format of the table that this folder is, if it is one."""
        if self.child("_delta_log").kind() == fs.FileType.Directory:
            return DELTA
        metadata = self.child("metadata")
        if metadata.kind() != fs.FileType.Directory:
            return None
        if any(info.path.endswith(ICEBERG_METADATA) for info in metadata.files()):
            return ICEBERG
        return None


def refuse_files_of_tables(key: str, name: str, files: list[Location]) -> None:
    """Raise InputError if these files are a table's, since its folder also holds rows that were removed."""
    one_per_folder = {file.path.rpartition("/")[0]: file for file in files}
    for folder in {folder for file in one_per_folder.values() for folder in file.folders}:
        try:
            found = folder.table_format()
        except OSError:  # the user may not look into a folder above
            continue
        if found:
            raise InputError(
                f"{key}={name} holds files of the {found} table {folder}, which keeps its deleted rows too. "
                "Give the table's own folder as input=, or export its rows to a file."
            )


@contextmanager
def reading(name: object, *errors: type[Exception]) -> Iterator[None]:
    """Turn the errors of a file system or of a table's library into ours, without the credentials."""
    caught: tuple[type[Exception], ...] = (OSError, *errors)
    try:
        yield
    except InputError:
        raise
    except caught as error:
        if getattr(error, "errno", None) and not isinstance(error, FileNotFoundError):
            raise  # the machine's fault, and not the input's
        reason = str(error)
        for secret in filter(None, map(os.environ.get, SECRETS)):
            reason = reason.replace(secret, "***")
        remedy = "Check that all its files are there."
        if is_on_s3(str(name)):
            remedy = "Check the URL, the credentials, AWS_REGION and AWS_ENDPOINT_URL."
        raise InputError(f"{name} cannot be read ({' '.join(reason.split())[:400]}). {remedy}") from None
