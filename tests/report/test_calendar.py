"""The tables of when each pattern occurs."""

import re

from helpers import profile_frame

import gpujobs


def test_the_shares_of_a_weekday_add_up_over_the_patterns(out):
    page = gpujobs.cluster(profile_frame(meters=12, days=28), k=3, output=out).report.read_text("utf-8")
    (table,) = [table for table in re.findall(r"(?s)<table.*?</table>", page) if ">Mon<" in table]
    assert re.findall(r">([\d.]+)%<", table) == ["33.3"] * 3 * 7
