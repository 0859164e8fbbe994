"""Random nights, corrections and repairs, compared with a dict after every step."""

import copy
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import labels, read_json, run, slots, store, words
from pandas.testing import assert_frame_equal

from gpujobs.cli import main

METERS = [f"home-{letter}" for letter in "abcdefgh"]
STEPS = {"night": 4, "correct": 3, "late": 2, "undo": 2, "erase": 1, "trim": 1, "backup": 1, "restore": 1}
STEPS |= {"select": 3, "remove_nothing": 1}


class Operator:
    """Works on a store and on `days`, which has the readings of each meter and date at their own interval."""

    def __init__(self, folder, seed):
        self.folder = folder
        self.path = folder / "store"
        self.rng = np.random.default_rng(seed)
        self.minutes = dict.fromkeys(METERS, 30)
        self.today = pd.Timestamp("2024-04-01")
        self.first = self.today
        self.days = {}
        self.before = None
        self.saved = None
        self.waiting = []
        self.files = 0
        self.selection = {}

    def fresh(self, meter):
        return (self.rng.uniform(0.4, 2, 1440 // self.minutes[meter]) * self.minutes[meter] / 60).round(3)

    def deliver(self, changed, places=None):
        rows = [
            (meter, date + pd.Timedelta(days=place / len(values)).round("min"), values[place])
            for (meter, date), values in changed.items()
            for place in (places or {}).get((meter, date), range(len(values)))
        ]
        self.files += 1
        path = self.folder / f"delivery-{self.files}.csv"
        pd.DataFrame(rows, columns=["meter_id", "interval_start", "kwh"]).to_csv(path, index=False)
        run("ingest", input=path, output=self.path, append=True, interval=60)
        self.before = self.days or None
        self.days = self.days | changed

    def act(self, action, **keys):
        return main(words("store", input=self.path, action=action, output=self.folder / "status", **keys))

    def night(self):
        if self.days:
            self.minutes[self.rng.choice(list(self.minutes))] = int(self.rng.choice([15, 30, 60]))
        days = {(meter, self.today): self.fresh(meter) for meter in self.minutes}
        late = list(days)[self.rng.integers(len(days))]
        self.waiting.append((late, days.pop(late)))
        self.deliver(days)
        self.today += pd.Timedelta(days=1)

    def late(self):
        days = {key: day for key, day in self.waiting if key[0] in self.minutes and key[1] >= self.first}
        self.waiting = []
        if days:
            self.deliver(days)

    def correct(self):
        keys = list(self.days)
        changed = {keys[i]: self.days[keys[i]].copy() for i in self.rng.integers(len(keys), size=3)}
        places = {key: [int(self.rng.integers(len(day)))] for key, day in changed.items()}
        for key, day in changed.items():
            day[places[key]] += 0.5
        self.deliver(changed, places)

    def undo(self):
        assert (self.act("undo") == 0) == (self.before is not None)
        self.days = self.before or self.days
        self.before = None

    def erase(self):
        if len(self.minutes) > 4:
            meter = self.rng.choice(list(self.minutes))
            del self.minutes[meter]
            (self.folder / "forget.csv").write_text(f"meter_id\n{meter}\n", "utf-8")
            assert self.act("erase", meters=self.folder / "forget.csv") == 0
            self.days = {key: day for key, day in self.days.items() if key[0] != meter}
            self.before = None

    def trim(self):
        dates = sorted({date for _, date in self.days})
        if len(dates) > 2:
            self.first = dates[1]
            assert self.act("trim", before=f"{self.first:%F}") == 0
            self.days = {key: day for key, day in self.days.items() if key[1] >= self.first}
            self.before = None

    def select(self):
        """Change the keys of assign, or the table that one of them names."""
        excluded = self.rng.choice(METERS, 2)
        (self.folder / "exclude.csv").write_text("meter_id\n" + "\n".join(excluded) + "\n", "utf-8")
        self.selection = {"exclude": self.folder / "exclude.csv"}
        if self.rng.random() < 0.5:
            self.selection["start"] = f"{self.first + pd.Timedelta(days=int(self.rng.integers(2))):%F}"

    def remove_nothing(self):
        (self.folder / "forget.csv").write_text("meter_id\nstranger\n", "utf-8")
        assert self.act("erase", meters=self.folder / "forget.csv") == 0
        assert self.act("trim", before="2020-01-01") == 0

    def backup(self):
        shutil.rmtree(self.folder / "backup", ignore_errors=True)
        shutil.copytree(self.path, self.folder / "backup")
        self.saved = copy.deepcopy((self.days, self.before, self.first))

    def restore(self):
        if self.saved:
            shutil.rmtree(self.path)
            shutil.copytree(self.folder / "backup", self.path)
            self.days, self.before, self.first = copy.deepcopy(self.saved)


def from_date(frame, date, later=True):
    return frame[(pd.to_datetime(frame.date) >= date) == later].reset_index(drop=True)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))])
def test_the_store_and_its_labels_equal_a_dict_after_every_step(seed, model, tmp_path, out):
    operator = Operator(tmp_path, seed)
    steps = [step for step, count in STEPS.items() for _ in range(count * (2 if seed else 1))]
    earlier = None
    for step in ["night", "night", "backup", *operator.rng.permutation(steps)]:
        getattr(operator, step)()
        stored = store(operator.path)
        keys = sorted(operator.days)
        assert list(zip(stored.meter_id, pd.to_datetime(stored.date), strict=True)) == keys, step
        hourly = [operator.days[key].reshape(24, -1).sum(1) for key in keys]
        np.testing.assert_allclose(stored[slots(60)], hourly, rtol=1e-5, err_msg=step)
        assert operator.act("verify") == 0
        status = read_json(tmp_path / "status")
        assert status["coverage"] == pd.Series([f"{date:%F}" for _, date in keys]).value_counts().to_dict()
        assert status["meters"] == len({meter for meter, _ in keys})
        given = {"input": operator.path, "model": model, **operator.selection}
        following = labels(run("assign", output=out, append=True, **given))
        fresh = run("assign", output=tmp_path / "fresh", overwrite=True, **given)
        assert_frame_equal(from_date(following, operator.first), labels(fresh))
        if step == "trim":
            assert_frame_equal(*(from_date(frame, operator.first, False) for frame in (following, earlier)))
        earlier = following
