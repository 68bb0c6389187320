"""Connects to a database, and keeps its password out of every name and message."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from threading import Thread
from typing import Any
from urllib.parse import quote, quote_plus, unquote

import sqlalchemy as sa

from leidendb.errors import InputError, LeidenDBError, SettingsError, SourceUnavailableError, StoreError
from leidendb.sources.columns.values import shown
from leidendb.sources.database import backends

_SECRET_NAME = r"pass|pwd|secret|token|key|credential|signature"
# An assignment inside a connection string, such as ODBC's PWD={a;b}.
_SECRET_SETTING = re.compile(
    rf"(\w*(?:{_SECRET_NAME})\w*\s*=\s*)(\{{(?:[^}}]|}}}})*}}|'(?:[^'\\]|\\.)*'|[^;&\s]+)", re.IGNORECASE
)
_PACKAGES = {
    "MySQLdb": "mysqlclient",
    "bigquery": "sqlalchemy-bigquery",
    "mysql": "mysql-connector-python",
    "psycopg": "psycopg[binary]",
    "psycopg2": "psycopg2-binary",
    "snowflake": "snowflake-sqlalchemy",
}
# Without these, a server that has vanished would hold the writer for hours.
_LIBPQ_PATIENCE = {"connect_timeout": "10", "keepalives_idle": "60"}
_CANCEL_SECONDS = 1


class Access:
    """`address` tells databases apart, and is safe to show and to store."""

    def __init__(self, given: Any, writing: bool = False) -> None:
        url = given.url if isinstance(given, sa.Engine) else _parsed(given)
        self._file = _sqlite_file(url)
        self._secrets = _secrets(url)
        self.address = _address(url if self._file is None else url.set(database=str(self._file), query={}))
        self._engine = given if isinstance(given, sa.Engine) else self._new_engine(url, writing)
        self._driver: Any = None
        self.is_nameless = not (url.host or url.database or url.query)  # as for an engine with `creator=`

    @property
    def bound_to_thread(self) -> bool:
        """A caller's connections to a database inside this process may serve only the thread that made them."""
        pool = self._engine.pool
        return isinstance(pool, sa.SingletonThreadPool) or (
            self._engine.name == "sqlite" and not isinstance(pool, sa.NullPool)
        )

    def true_address(self, connection: sa.Connection) -> str:
        """If the URL names no database, the database is asked."""
        found = backends.whereabouts(connection) if self.is_nameless else None
        return _address(found) if found and found.database else self.address

    def cancel(self) -> None:
        """Ends the running query, if the driver can, and does not wait for a server that may be gone."""

        def ask(driver: Any) -> None:
            with suppress(Exception):
                (getattr(driver, "cancel", None) or driver.interrupt)()

        asking = Thread(target=ask, args=[self._driver], daemon=True)
        asking.start()
        asking.join(_CANCEL_SECONDS)

    @contextmanager
    def connection(self, name: str) -> Iterator[sa.Connection]:
        """Nothing is committed. Whatever fails inside becomes an InputError about `name`."""
        if self._file is not None and not self._file.is_file():
            raise SourceUnavailableError(f"{name}: there is no such file. Check the path.")
        connected = False
        try:
            with self._engine.connect() as connection:
                connected, self._driver = True, connection.connection.dbapi_connection
                try:
                    with backends.reading_session(connection):
                        yield connection
                finally:
                    self._driver = None  # back in a pool, it runs another's queries
            return
        except (LeidenDBError, MemoryError):
            raise
        except Exception as error:  # drivers also raise errors of their own, which SQLAlchemy passes on
            cause = self._described(error)
            lost = getattr(error, "connection_invalidated", False) or not connected
            if backends.is_lock_timeout(error):
                failure: InputError = SourceUnavailableError(
                    f"{name}: another client has locked it: {cause}. Try again once that client is done."
                )
            elif lost:
                failure = SourceUnavailableError(
                    f"{name}: the database is unavailable: {cause}. Check the URL and the server, then try again."
                )
            else:
                failure = InputError(
                    f"{name}: it cannot be read: {cause}. Check --table or --query, and --cursor."
                )
        try:
            raise failure
        finally:
            failure.__context__ = None  # crash reporters would find the password in the driver's error

    @contextmanager
    def transaction(self) -> Iterator[sa.Connection]:
        """To write in. It is a real one, even on a caller's engine that commits each statement."""
        try:
            with self._engine.connect() as connection:
                level = "SERIALIZABLE" if connection.dialect.name == "sqlite" else "READ COMMITTED"
                if connection.dialect.name in ("sqlite", "postgresql", *backends.MYSQL):
                    connection.execution_options(isolation_level=level)
                with connection.begin():
                    yield connection
            return
        except sa.exc.SQLAlchemyError as error:
            cause = self._described(error)
        raise StoreError(  # out here, since crash reporters would find the password in the driver's error
            f"{self.address} cannot be written: {cause}. It still shows a whole commit. "
            "Check the URL, the server and the user's rights, then try again."
        )

    def _new_engine(self, url: sa.URL, writing: bool) -> sa.Engine:
        if url.drivername == "postgresql":  # SQLAlchemy 2.0 and 2.1 each insist on a driver of their own
            installed = next(filter(find_spec, ("psycopg", "psycopg2")), "psycopg")
            url = url.set(drivername=f"postgresql+{installed}")
        try:
            if self._file is not None:
                settings = {**url.query, "uri": "true", "mode": "rwc" if writing else "ro"}
                url = url.set(database=f"file:{quote(os.fsencode(self._file))}", query=settings)
            elif url.get_driver_name() in ("psycopg", "psycopg2"):
                url = url.set(query={**_LIBPQ_PATIENCE, **url.query})
            engine = sa.create_engine(url, poolclass=sa.NullPool)
            if not engine.dialect.is_async:
                return engine
            problem = "its driver is asynchronous. Name another, or none"
        except sa.exc.NoSuchModuleError:
            package = _PACKAGES.get(url.drivername)
            problem = f"SQLAlchemy has no dialect {url.drivername}. Check the spelling, or install " + (
                f"it: pip install {package}" if package else "that database's SQLAlchemy package"
            )
        except ImportError as error:
            module = (error.name or url.get_driver_name()).partition(".")[0]
            problem = f"its driver is missing. Install it: pip install '{_PACKAGES.get(module, module)}'"
        except (sa.exc.SQLAlchemyError, ValueError, TypeError) as error:
            problem = f"{self._described(error)}. Check the URL"
        raise SettingsError(f"{self.address}: {problem}.")

    def _described(self, error: Exception) -> str:
        text = str(getattr(error, "orig", None) or error)
        for secret in self._secrets:
            text = text.replace(secret, "***")
        first_line = _SECRET_SETTING.sub(r"\1***", text).strip().partition("\n")[0]
        return shown(first_line.rstrip(". "), 400) or type(error).__name__


def _parsed(given: str | sa.URL) -> sa.URL:
    if isinstance(given, str):
        given = given.strip()
        rest = given.partition("://")[2]
        # With an @ astray, a part of the password would be taken for the host, and shown.
        if not rest.startswith("/") and re.search(r":.*@.*@|\?\w+=.*@", rest):
            raise SettingsError("The database URL has an @ in its password or after its ?. Write it as %40.")
    try:
        url = sa.make_url(given)
        return url.set(drivername=re.sub(r"^postgres\b", "postgresql", url.drivername))
    except (sa.exc.ArgumentError, ValueError):
        pass  # the error may quote the URL
    raise SettingsError(
        "The database URL cannot be read. Write it as postgresql://user:password@host:5432/name "
        "or sqlite:///calls.db."
    )


def _sqlite_file(url: sa.URL) -> Path | None:
    if url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        return None
    name = str(url.database)
    if "uri" in url.query:
        name = unquote(name.removeprefix("file:"))
    return Path(os.path.abspath(os.path.expanduser(name)))


def _settings(url: sa.URL) -> list[tuple[str, str]]:
    return sorted((name, value) for name, values in url.normalized_query.items() for value in values)


def _is_secret(name: str) -> bool:
    return re.search(_SECRET_NAME, name, re.IGNORECASE) is not None


def _secrets(url: sa.URL) -> list[str]:
    """Each spelling in which a driver might repeat one, longest first."""
    found = [url.password or "", os.environ.get("PGPASSWORD", "")]
    for name, value in _settings(url):
        inside = [match[2].strip("{}'") for match in _SECRET_SETTING.finditer(value)]
        found += [value] if _is_secret(name) else inside
    spellings = {
        spelling
        for secret in filter(None, found)
        for spelling in (secret, quote(secret, safe=""), quote_plus(secret), repr(secret)[1:-1])
    }
    return sorted(spellings, key=len, reverse=True)


def _address(url: sa.URL) -> str:
    """Settings may choose the database, so they count; but only as a digest, and without their secrets."""
    user = f"{url.username}@" if url.username and url.password else ""  # a token may stand in for the user
    port = f":{url.port}" if url.port else ""
    database = _SECRET_SETTING.sub(r"\1***", f"{url.host or ''}{port}/{url.database or ''}")
    settings = [
        (name, _SECRET_SETTING.sub("", value)) for name, value in _settings(url) if not _is_secret(name)
    ]
    if url.username and not user:
        settings.append(("user", url.username))
    digest = f"#{short_digest(repr(settings))}" if settings else ""
    return shown(f"{url.get_backend_name()}://{user}{database}{digest}", 10_000)


def short_digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:8]
