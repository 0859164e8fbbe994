from contextlib import nullcontext

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import blobs, tagged
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import gpujobs
from gpujobs import GMM, InputError, KMeans
from gpujobs.compute.arrays import on_gpu, to_host


@pytest.mark.parametrize(
    "name", ["KMeans", "SOM", "SOMKMeans", "RepeatedKMeans", "FuzzyCMeans", "PCKMeans", "MPCKMeans"]
)
def test_centres_transform_and_score(name):
    X = blobs()[0]
    model = getattr(gpujobs, name)(4).fit(X)
    distances = cdist(X, model.cluster_centers_)
    assert_allclose(model.transform(X), distances, rtol=1e-4)
    assert model.score(X) == pytest.approx(-np.sum(distances.min(axis=1) ** 2), rel=1e-4)
    assert model.get_feature_names_out()[3] == f"{name.lower()}3"


def test_pipelines_and_searches():
    X = pd.DataFrame(blobs()[0], columns=list("abcdef"))
    pipeline = make_pipeline(StandardScaler(), KMeans(4, n_init="auto")).set_output(transform="pandas")
    assert list(pipeline.fit_transform(X)) == [f"kmeans{i}" for i in range(4)]
    assert GridSearchCV(KMeans(), {"n_clusters": [2, 4]}).fit(X).best_params_ == {"n_clusters": 4}


@pytest.mark.parametrize(
    "bad",
    [[[1.0, np.nan]] * 3, [["a", "b"]] * 3, [1, 2, 3], da.from_array(np.full((3, 2), np.inf))],
    ids=range(4),
)
def test_nan_and_text_are_input_errors(bad):
    with pytest.raises(InputError):
        KMeans(1).fit(bad)
    with pytest.raises(InputError):
        np.asarray(KMeans(1).fit([[0, 1]]).predict(bad))


@pytest.mark.parametrize("on_workers", [False, True])
def test_dask_arrays_stay_lazy_and_give_the_same(on_workers, monkeypatch):
    X = blobs()[0]
    expected = KMeans(4).fit(X)
    with tagged(None, None) if on_workers else nullcontext():
        chunked = da.from_array(X, (170, 4)).persist()
        with monkeypatch.context() as patch:
            patch.delattr(da.Array, "__array__")
            model, mixture = KMeans(4).fit(chunked), GMM(4).fit(chunked)
            assert model.score(chunked) == pytest.approx(-expected.inertia_, rel=1e-5)
        assert isinstance(model.labels_, da.Array)
        assert_array_equal(model.labels_.compute(), expected.labels_)
        assert_allclose(model.transform(chunked).compute(), expected.transform(X), rtol=1e-4)
        assert_allclose(mixture.predict_proba(chunked).compute(), mixture.predict_proba(X), atol=1e-6)


def test_device_arrays_stay_on_the_device(gpu):
    import cupy

    X = blobs()[0]
    model = KMeans(4).fit(cupy.asarray(X))
    distances = model.transform(cupy.asarray(X))
    assert on_gpu(model.labels_) and on_gpu(distances)
    assert_array_equal(to_host(model.labels_), KMeans(4).fit(X).labels_)
    assert_allclose(to_host(distances), model.transform(X), rtol=1e-4)


@pytest.mark.parametrize("name", ["KMeans", "FuzzyCMeans", "Hierarchical", "GMM", "CVMM"])
def test_an_array_on_the_second_gpu_is_processed_there(host_device, name):
    import cupy

    X = blobs(200, k=2)[0]
    with cupy.cuda.Device(1):
        rows = cupy.asarray(X.astype(float))
    model = getattr(gpujobs, name)(2).fit(rows)
    assert model.labels_.device.id == model.predict(rows).device.id == 1
    assert {event["gpu"] for event in host_device()} == {"1"}
    assert cupy.cuda.Device().id == 0
    assert_array_equal(to_host(model.labels_), getattr(gpujobs, name)(2).fit(X).labels_)


def test_a_mixture_scores_an_array_on_the_second_gpu(host_device):
    import cupy

    X = blobs(200, k=2)[0]
    with cupy.cuda.Device(1):
        rows = cupy.asarray(X)
    model = GMM(2).fit(X)
    assert model.score(rows) == pytest.approx(model.score(X))
    assert model.bic(rows) == pytest.approx(model.bic(X))


def test_options_and_indices_take_arrays_of_a_gpu(host_device):
    import cupy

    X, labels = blobs(200, k=2)[:2]
    for name, option, value in [
        ("KMeans", "init", X[:2]),
        ("CVMM", "init", labels),
        ("PCKMeans", "must_link", np.array([[0, 1]])),
    ]:
        found, expected = (
            getattr(gpujobs, name)(2, **{option: given}).fit(X) for given in (cupy.asarray(value), value)
        )
        assert_array_equal(found.labels_, expected.labels_)
    chunked = da.from_array(cupy.asarray(X), chunks=(70, -1), asarray=False)
    assert gpujobs.validity_indices(chunked, labels) == gpujobs.validity_indices(X, labels)


def test_a_row_at_the_threshold_is_not_unusual_by_rounding():
    X = blobs(200, k=2)[0]
    model = GMM(2).fit(X)
    model.unusual_below_ = np.nextafter(model.score_samples(X[:1])[0], np.inf)
    assert not model.label_rows(X[:1])["unusual"][0]


@pytest.mark.parametrize(
    "labels",
    [
        pd.RangeIndex(6),
        pd.timedelta_range(0, periods=6, freq="4h"),
        pd.MultiIndex.from_product([["kwh"], range(6)]),
    ],
)
def test_columns_that_are_not_named_by_text_keep_their_order(labels):
    frame = pd.DataFrame(blobs(60)[0], columns=labels)
    model = KMeans(4).fit(frame)
    assert_array_equal(model.predict(frame), model.labels_)
    with pytest.raises(InputError, match="same order"):
        model.predict(frame.iloc[:, ::-1])


def test_the_index_in_an_arrow_table_is_no_feature():
    frame = pd.DataFrame(blobs(60)[0], columns=list("abcdef")).sample(frac=1, random_state=0)
    assert KMeans(4).fit(pa.Table.from_pandas(frame)).feature_names_in_.tolist() == list("abcdef")


def test_a_column_of_dates_is_refused():
    frame = pd.DataFrame(blobs(60)[0], columns=list("abcdef")).assign(day=pd.Timestamp("2024-01-01"))
    with pytest.raises(InputError, match="dates"):
        KMeans(4).fit(frame)


class OtherLibrary:
    """An array as PyTorch and JAX have them, with a device and a dtype."""

    device = "anywhere"

    def __init__(self, values):
        self.values, self.dtype, self.shape = values, values.dtype, values.shape
        if on_gpu(values):
            self.__cuda_array_interface__ = values.__cuda_array_interface__

    def __array__(self, dtype=None, copy=None):
        return np.asarray(self.values, dtype)

    def __len__(self):
        return len(self.values)


def test_another_librarys_host_array():
    X = blobs()[0]
    weights = np.linspace(1, 2, len(X))
    model = KMeans(4).fit(OtherLibrary(X), sample_weight=OtherLibrary(weights))
    assert_array_equal(model.predict(OtherLibrary(X)), KMeans(4).fit(X, sample_weight=weights).labels_)


def test_another_librarys_gpu_array_stays_on_its_gpu(host_device):
    import cupy

    X = blobs()[0]
    with cupy.cuda.Device(1):
        rows = OtherLibrary(cupy.asarray(X))
    model = KMeans(4).fit(rows, sample_weight=np.ones(len(X)))
    assert model.transform(rows).device.id == 1
    assert model.score(rows) == pytest.approx(KMeans(4).fit(X).score(X), rel=1e-5)
    assert gpujobs.validity_indices(rows, model.labels_) == gpujobs.validity_indices(
        X, to_host(model.labels_)
    )


FRAMES = {
    "pandas": pd.DataFrame,
    "Polars": pl.from_pandas,
    "Arrow": lambda frame: pa.Table.from_pandas(frame, preserve_index=False),
    "Dask": lambda frame: dd.from_pandas(frame, npartitions=2),
}


@pytest.mark.parametrize("fitted", FRAMES)
@pytest.mark.parametrize("given", FRAMES)
def test_every_kind_of_frame_has_its_columns_checked(fitted, given):
    frame = pd.DataFrame(blobs(60)[0], columns=list("abcdef"))
    model = KMeans(4).fit(FRAMES[fitted](frame))
    assert model.feature_names_in_.tolist() == list("abcdef")
    assert_array_equal(model.predict(FRAMES[given](frame)), KMeans(4).fit(frame.to_numpy()).labels_)
    for method in (model.predict, model.transform, model.score):
        with pytest.raises(InputError, match="same order"):
            method(FRAMES[given](frame[list("bacdef")]))


def test_a_fit_to_an_array_forgets_the_names_of_an_earlier_frame():
    X = blobs(60)[0]
    model = KMeans(2).fit(pd.DataFrame(X, columns=list("abcdef"))).fit(da.from_array(X))
    assert not hasattr(model, "feature_names_in_")
