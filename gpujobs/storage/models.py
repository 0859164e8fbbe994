"""Saved models: a tree of plain values in NAME.json, with its arrays in NAME.npz. Never pickle."""

import json
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from gpujobs.errors import InputError
from gpujobs.storage.files import Json
from gpujobs.storage.output import FORMAT_VERSION, check_version

MADE_BY = {"library": "segment, cluster or compare", "classifier": "classify", "tariff": "price"}


def save_model(folder: Path, name: str, tree: Mapping[str, object]) -> None:
    """Write a tree of plain values and arrays as NAME.json and NAME.npz."""
    arrays: dict[str, np.ndarray] = {}

    def set_aside(value: object) -> object:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray):
            raise TypeError(f"a {type(value).__name__} cannot be saved in a model")
        arrays[f"a{len(arrays)}"] = value
        return {"$array": f"a{len(arrays) - 1}"}

    folder.mkdir(exist_ok=True)
    text = json.dumps({"format_version": FORMAT_VERSION, **tree}, indent=1, default=set_aside)
    (folder / f"{name}.json").write_text(text + "\n", encoding="utf-8")
    np.savez_compressed(folder / f"{name}.npz", allow_pickle=False, **arrays)


def model_folder(run: str, name: str) -> Path | None:
    """Find a saved model's folder, given its run folder, a study's folder, or model/ itself."""
    places = (Path(run).expanduser() / inside for inside in ("model", "best/model", "."))
    return next((place for place in places if (place / f"{name}.json").is_file()), None)


def load_model(run: str, name: str, key: str = "model") -> Json:
    """Read the tree that `save_model` wrote. `key` is the setting that an error names."""
    folder = model_folder(run, name)
    if folder is None:
        raise InputError(f"{key}={run} holds no saved {name}. Give the output folder of {MADE_BY[name]}.")
    try:
        with np.load(folder / f"{name}.npz", allow_pickle=False) as arrays:
            text = (folder / f"{name}.json").read_text(encoding="utf-8")
            tree = json.loads(text, object_hook=lambda d: arrays[d["$array"]] if "$array" in d else d)
        version = tree.pop("format_version")
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{folder} is damaged ({error}). Copy the whole run folder again.") from error
    check_version(version, folder)
    return tree
