"""Recognition of the public data sets that have a preset in conf/read/. A match only names the preset."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from gpujobs.errors import InputError
from gpujobs.ingestion.files.table import Table

# Each pattern is searched for in the header and the first row, in lower case and joined by commas.
PRESETS = {
    "ashrae": ("ASHRAE's Great Energy Predictor III", r"^building_id,meter,timestamp,meter_reading\n"),
    "ausgrid": ("Ausgrid's solar homes", r"^customer,generator capacity,postcode,consumption category,"),
    "bdg2": (
        "Building Data Genome 2",
        r"^timestamp(,(panther|robin|fox|rat|bear|lamb|eagle|hog)_[a-z]+_[a-z]+){2}",
    ),
    "cer": ("the Irish CER trial", r"\n\d{4},[1-7]\d\d[0-5]\d,\d+(\.\d+)?$"),
    "elhub": ("Elhub's consumption by group", r"^starttid,sluttid,prisområde,forbruksgruppe,volum_kwh"),
    "enedis": ("an Enedis load curve", r"^horodate,valeur\n"),
    "fluvius": ("Fluvius's open profiles", r"^ean_id,datum,datum_startuur,volume_afname_kwh,"),
    "heapo": ("HEAPO", r"^household_id,.*timestamp,.*kwh_received_total"),
    "london": ("Low Carbon London", r"^lclid,stdortou,datetime,kwh/hh"),
    "pecan": ("Pecan Street", r"^dataid,local_15min,.*\bgrid\b"),
    "refit": ("REFIT", r"^time,unix,aggregate,appliance1\b"),
    "resstock": ("ResStock or ComStock", r"\btimestamp,.*\bout\.electricity\.total\.energy_consumption[,\n]"),
    "sgsc": ("Smart Grid, Smart City", r"^customer_id,reading_datetime,.*general_supply_kwh,controlled_"),
    "simbench": ("SimBench", r"^time,[^,]+_[pq]load,[^,]+_[pq]load\b"),
    "uci": ("UCI's ElectricityLoadDiagrams", r"^[^,]*,mt_001,mt_002\b"),
}


def preset_hint(table: Table) -> str:
    """Return a sentence that names the preset whose layout a table has, or ""."""
    text = "\n".join(",".join(row) for row in [table.header, *table.head[:1]]).lower()
    for name, (title, pattern) in PRESETS.items():
        if re.search(pattern, text):
            return f"The layout is that of {title}. To read it as published, set read={name}."
    return ""


@contextmanager
def hinting(hint: str) -> Iterator[None]:
    """Add the sentence that names a preset to any InputError."""
    try:
        yield
    except InputError as error:
        if hint and hint not in str(error):
            error.args = (f"{error} {hint}",)
        raise
