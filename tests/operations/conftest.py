import logging
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

import leidendb
from tests.operations.support import start_python


@pytest.fixture
def store(tmp_path):
    return leidendb.create(tmp_path / "store")


@pytest.fixture
def warnings(caplog):
    """A function for the warnings since it was last called."""

    def since_last():
        found = [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING]
        caplog.clear()
        return found

    return since_last


@pytest.fixture
def python():
    """Starts Python processes, and ends those that the test leaves running."""
    started = []
    yield lambda *arguments: started.append(start_python(*arguments)) or started[-1]
    for process in started:
        with process:
            process.kill()


class PostgreSQL:
    """A server of the tests' own, on loopback."""

    password = "s3cr@t/p:w"

    def __init__(self, programs, folder):
        self._programs, self._folder = programs, folder
        self._user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.url = f"postgresql://reader:s3cr%40t%2Fp%3Aw@127.0.0.1:{self.port}/postgres"
        (folder / "password").write_text(self.password)
        if self._user:
            for path in (folder, folder / "password"):
                shutil.chown(path, self._user)
        self._run("initdb", "-U", "reader", "-A", "md5", "--pwfile", "password", "--no-sync", "-E", "UTF8")

    def start(self):
        options = f"-p {self.port} -h 127.0.0.1 -k '' -c fsync=off"
        self._run("pg_ctl", "start", "--wait", "--log", "server.log", "-o", options)

    def stop(self):
        self._run("pg_ctl", "stop", "--wait", "--mode", "fast")

    def _run(self, program, *arguments):
        command = [self._programs / program, "-D", "cluster", *arguments]
        done = subprocess.run(command, cwd=self._folder, user=self._user, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr


@pytest.fixture(scope="session")
def postgresql():
    pytest.importorskip("psycopg", reason="the PostgreSQL driver psycopg is not installed")
    if not (found := sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))):
        pytest.skip("PostgreSQL is not in /usr/lib/postgresql; on Debian, install the package postgresql")
    with tempfile.TemporaryDirectory() as folder:
        server = PostgreSQL(found[-1].parent, Path(folder))
        server.start()
        yield server
        server.stop()


@pytest.fixture
def small_disk(tmp_path):
    """A file system of 8 MB."""
    folder = tmp_path / "disk"
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", folder]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a tmpfs needs root on Linux")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)
