import logging
import shutil
import subprocess

import pytest

import leidendb
from tests.operations import servers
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


@pytest.fixture(scope="session")
def postgresql():
    yield from servers.running(servers.PostgreSQL)


@pytest.fixture(scope="session")
def mariadb():
    yield from servers.running(servers.MariaDB)


@pytest.fixture(scope="session")
def minio():
    yield from servers.running(servers.MinIO)


@pytest.fixture
def sqlite(tmp_path):
    return servers.Calls(f"sqlite:///{tmp_path / 'calls #1.db'}")


@pytest.fixture
def server(postgresql):
    return servers.Calls(postgresql.url)


@pytest.fixture
def mysql(mariadb):
    return servers.Calls(mariadb.url)


@pytest.fixture(params=["sqlite", "server", "mysql"])
def calls(request):
    return request.getfixturevalue(request.param)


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
