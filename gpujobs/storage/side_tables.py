"""Small tables that go with the readings: customers, prices and constraints."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from gpujobs.errors import InputError
from gpujobs.storage.files import find_files


@dataclass(frozen=True)
class SideTable:
    source: str
    cells: pd.DataFrame

    def has(self, name: str) -> bool:
        return name in self.cells

    def error(self, row: int, name: str, wanted: str) -> InputError:
        return InputError(
            f"{self.source}, row {row + 2}: {name} is {self.text(name)[row]!r}. Write {wanted}."
        )

    def text(self, name: str) -> np.ndarray:
        if not self.has(name):
            raise InputError(f"{self.source} has no column {name}; it has {', '.join(self.cells)}.")
        return self.cells[name].str.strip().to_numpy(object)

    def ids(self, name: str) -> pa.Array:
        return pa.array(self.text(name), pa.string())

    def days(self, name: str) -> np.ndarray:
        return self.text(name).astype("M8[D]").astype(np.int32)


def read_side_table(name: str, key: str) -> SideTable:
    return SideTable(name, pd.read_csv(find_files(name, key)[0], dtype=str, keep_default_na=False))
