"""Folders and tables on a real S3 server, which is rclone's on loopback."""

import shutil
import socket
import subprocess

import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from helpers import read_json, refused, run, wait_for
from lake_tables import Delta, Iceberg, assert_holds, readings

pytestmark = pytest.mark.lake
KEY = "TESTKEYID0123456789"
SECRET = "test-secret-0123456789"


@pytest.fixture
def bucket(tmp_path, monkeypatch):
    """Serve a folder as s3://meters, and point the environment at it."""
    folder = tmp_path / "server" / "meters"
    folder.mkdir(parents=True)
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = free.getsockname()
    options = ["--addr", "{}:{}".format(*address), "--auth-key", f"{KEY},{SECRET}", "--dir-cache-time", "0s"]
    server = subprocess.Popen(["rclone", "serve", "s3", folder.parent, *options], stderr=subprocess.DEVNULL)

    def is_listening():
        with socket.socket() as client:
            return client.connect_ex(address) == 0

    for name in ("AWS_ENDPOINT_URL_S3", "AWS_PROFILE", "AWS_SESSION_TOKEN"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("AWS_ENDPOINT_URL", "http://{}:{}".format(*address))
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", KEY)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    try:
        wait_for(is_listening)
        yield folder
    finally:
        server.kill()
        server.wait()


def assert_no_credentials(folder, printed):
    written = b"".join(file.read_bytes() for file in folder.rglob("*") if file.is_file())
    for secret in (KEY, SECRET):
        assert secret.encode() not in written + printed.encode()


def test_a_partitioned_folder(bucket, out, capsys):
    rows = readings("2024-01-01", 6)
    pq.write_to_dataset(rows, bucket / "readings", ["meter_id", "date"])
    (bucket / "readings" / "_SUCCESS").touch()
    keys = {"input": "s3://meters/readings/", "output": out, "append": True}
    assert_holds(run("ingest", end="2024-01-02", **keys), rows.filter(pc.day(pc.field("date")) <= 2))
    assert_holds(run("ingest", **keys), rows)
    assert read_json(run("ingest", **keys))["readings"] == 0
    assert read_json(out, "run.json")["input_path"] == "s3://meters/readings"
    assert_no_credentials(out, "".join(capsys.readouterr()))


def test_a_delta_table(bucket, tmp_path, out, capsys):
    lake = Delta(tmp_path)
    lake.append(readings("2024-01-01", 3))
    lake.delete("c")
    shutil.copytree(lake.name, bucket / "lake" / "readings")
    assert_holds(run("ingest", input="s3://meters/lake/readings", output=out), lake.rows())
    assert_no_credentials(out, "".join(capsys.readouterr()))
    for part in ("lake", "lake/readings/date=2024-01-01"):
        assert "Delta table" in refused(capsys, "ingest", input=f"s3://meters/{part}", output=tmp_path / "no")


def test_an_iceberg_table(bucket, tmp_path, out, capsys, monkeypatch):
    from gpujobs.storage.locations import s3_endpoint

    # rclone takes no upload with a checksum at its end.
    monkeypatch.setenv("AWS_REQUEST_CHECKSUM_CALCULATION", "when_required")
    lake = Iceberg(
        tmp_path, "s3://meters/readings", **{"s3.endpoint": s3_endpoint(), "s3.region": "us-east-1"}
    )
    lake.append(readings("2024-01-01", 2))
    lake.delete("c")
    assert_holds(run("ingest", input=lake.name, output=out), lake.rows())
    assert_no_credentials(out, "".join(capsys.readouterr()))


def test_a_model_finds_its_readings_again(bucket, tmp_path, out):
    pq.write_table(readings("2024-01-01", 6), bucket / "readings.parquet")
    model = run("cluster", input="s3://meters/readings.parquet", k=2, output=tmp_path / "model")
    (tmp_path / "kinds.csv").write_text(
        "meter_id,kind\n" + "".join(f"{m},{m < 'd'}\n" for m in "abcdef"), "utf-8"
    )
    assert (
        read_json(run("archetypes", model=model, customers=tmp_path / "kinds.csv", output=out))["rows"] == 36
    )


def test_refusals_name_no_secret(bucket, out, capsys, monkeypatch):
    pq.write_table(readings("2024-01-01", 1), bucket / "a.parquet")
    assert "does not exist" in refused(capsys, "ingest", input="s3://meters/b.parquet", output=out)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "wrong-secret")
    said = refused(capsys, "ingest", input="s3://meters/a.parquet", output=out)
    assert "credentials" in said
    assert "wrong-secret" not in said
