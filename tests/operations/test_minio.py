"""Buckets on a real MinIO. Every client is given its endpoint and keys, so that none looks for a cloud."""

import logging
import os
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import timedelta
from threading import Thread

import pytest

import leidendb
from leidendb.sources.buckets import client
from tests.commands import run
from tests.operations.servers import Relay
from tests.operations.support import HEADER, holding, leftovers, lines, pairs_in, watch

stores = pytest.importorskip("obstore.store", reason="the extra `cloud` is not installed")
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("minio")]


@pytest.fixture(autouse=True)
def relay(minio, monkeypatch, tmp_path):
    for name in os.environ:
        if name.startswith("AWS_") or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    with closing(Relay(minio.port)) as relay:
        settings = {
            "ENDPOINT_URL": relay.url,
            "ALLOW_HTTP": "true",
            "ACCESS_KEY_ID": minio.key,
            "SECRET_ACCESS_KEY": minio.secret,
            "CONFIG_FILE": tmp_path / "config",
            "SHARED_CREDENTIALS_FILE": tmp_path / "credentials",
            "METADATA_ENDPOINT": relay.url,
            "EC2_METADATA_DISABLED": "true",
        }
        for name, value in settings.items():
            monkeypatch.setenv(f"AWS_{name}", str(value))
        yield relay


@pytest.fixture
def put(minio, relay):
    bucket = stores.S3Store(
        "calls",
        endpoint_url=f"http://127.0.0.1:{minio.port}",
        access_key_id=minio.key,
        secret_access_key=minio.secret,
        client_options={"allow_http": True},
    )
    return lambda key, rows: bucket.put(key, (HEADER + rows).encode())


@pytest.fixture
def impatient(monkeypatch):
    backoff = {"init_backoff": timedelta(seconds=0.01), "max_backoff": timedelta(seconds=0.02), "base": 2}
    monkeypatch.setattr(client, "RETRY", client.RETRY | {"backoff": backoff})


def downloads(relay):
    """Since it was last called."""
    requests, relay.requests = relay.requests, []
    return [request for request in requests if request.startswith("GET /calls/")]


def many(day, count=5_000):
    return lines(day, *((f"{day}a{number}", f"b{number % 7}") for number in range(count)))


def test_over_a_thousand_objects(store, put, relay, monkeypatch):
    with ThreadPoolExecutor(4) as pool:
        list(
            pool.map(lambda n: put(f"many/day={n % 3}/{n} é%3A#.csv", lines(1, (f"a{n}", "b"))), range(1_050))
        )
    files, open_before, make = [], [], tempfile.TemporaryFile

    def counted():
        open_before.append(sum(not file.closed for file in files))
        files.append(make())
        return files[-1]

    monkeypatch.setattr(tempfile, "TemporaryFile", counted)
    assert store.ingest("s3://calls/many/").rows == 1_050
    assert pairs_in(store) == sorted(f"a{n}b" for n in range(1_050))
    assert any("continuation-token" in request for request in relay.requests)
    assert len(downloads(relay)) == 1_050 and open_before == [0] * 1_050
    put("many/day=9/new.csv", lines(2, "cd"))
    assert store.ingest("s3://calls/many/day=*/*.csv").rows == 1 and len(downloads(relay)) == 1
    assert store.retract("s3://calls/many/day=1/").retracted_rows == 350 and not relay.requests


def test_a_download_outlasts_a_restart_of_the_server(store, put, relay, minio, monkeypatch):
    restart = Thread(target=minio.start)
    backoff = client.RETRY["backoff"] | {"init_backoff": timedelta(seconds=2)}  # a busy machine starts slowly
    monkeypatch.setattr(client, "RETRY", client.RETRY | {"backoff": backoff})
    monkeypatch.setattr(client, "RANGE_BYTES", 40_000)
    put("restart/1.csv", many(1))
    relay.break_after(60_000, then=lambda: (minio.stop(), restart.start()))
    try:
        assert store.ingest("s3://calls/restart/").rows == 5_000
    finally:
        restart.join()
    assert pairs_in(store) == sorted(f"1a{n}b{n % 7}" for n in range(5_000))


def test_an_object_that_is_replaced_during_a_break_is_not_spliced(store, put, relay, impatient):
    put("spliced/1.csv", many(1))
    relay.break_after(60_000, then=lambda: put("spliced/1.csv", many(2)))
    with pytest.raises(leidendb.SourceUnavailableError):
        store.ingest("s3://calls/spliced/")
    store.ingest("s3://calls/spliced/")
    assert pairs_in(store) == sorted(f"2a{n}b{n % 7}" for n in range(5_000))


def test_an_outage_stores_nothing_and_a_watch_catches_up(store, put, relay, minio, impatient, warnings):
    for day in (1, 2, 3):
        put(f"outage/{day}.csv", many(day))
    within_the_second = len(many(1)) * 3 // 2
    relay.break_after(within_the_second, then=minio.stop)
    try:
        with pytest.raises(leidendb.SourceUnavailableError, match="s3://calls: it cannot be reached"):
            store.ingest("s3://calls/outage/")
    finally:
        minio.start()
    assert len(downloads(relay)) == 2 and store.status().rows == 0 and leftovers(store.path) == []

    def script():
        relay.break_after(within_the_second, then=minio.stop)
        try:
            commits = yield
            assert [commit.rows for commit in commits] == [5_000]  # and time has not moved on
            assert [text[:32] for text in warnings()] == ["s3://calls: it cannot be reached"]
            assert (yield) == []
        finally:
            minio.start()
        assert (yield)[0].rows == 10_000

    watch(store, script, "s3://calls/outage/", advance=True)
    assert store.status().rows == 15_000


def test_credentials_reach_no_store_message_or_log(store, put, minio, relay, monkeypatch, caplog, capfd):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("AWS_ENDPOINT_URL", relay.url.replace("//", "//me:s3cr@"))
    put("secret/1.csv", lines(1, "ab"))
    told = run("ingest", store.path, "s3://calls/secret/").output
    for name, value, message in [
        ("SECRET_ACCESS_KEY", "s3cr-wrong", "403 SignatureDoesNotMatch"),
        ("ACCESS_KEY_ID", "AKIA-s3cr", "403 InvalidAccessKeyId"),
        ("SESSION_TOKEN", "s3cr-token", "403 InvalidTokenId"),
        ("SESSION_TOKEN", "s3cr-token\n", "the request fails"),
        ("ALLOW_HTTP", "false", "set AWS_ALLOW_HTTP=true"),
    ]:
        with monkeypatch.context() as patch:
            patch.setenv(f"AWS_{name}", value)
            told += (printed := run("ingest", store.path, "s3://calls/secret/1.csv", exit_code=1).output)
        assert message in printed
    assert "404 NoSuchBucket" in run("ingest", store.path, "s3://nosuch/in/", exit_code=1).output
    told += caplog.text + capfd.readouterr().err
    for secret in ("s3cr", minio.key):
        assert secret not in told and holding(store.path, secret) == []


def test_a_profile_gives_keys_and_region(store, put, minio, relay, tmp_path, monkeypatch):
    put("profile/1.csv", lines(1, "ab"))
    keys = f"aws_access_key_id = {minio.key}\naws_secret_access_key = {minio.secret}\n"
    (tmp_path / "credentials").write_text(f"[work]\n{keys}")
    (tmp_path / "config").write_text(f"[profile work]\nregion = eu-north-1\nendpoint_url = {relay.url}\n")
    monkeypatch.setenv("AWS_PROFILE", "work")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    assert store.ingest("s3://calls/profile/").rows == 1
    assert "/eu-north-1/s3/" in downloads(relay)[0]
    monkeypatch.delenv("AWS_ENDPOINT_URL")  # no request follows
    assert client._aws_profile()[0]["endpoint_url"] == relay.url
