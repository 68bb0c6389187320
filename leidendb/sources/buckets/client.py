"""Lists and downloads the objects of one bucket, through obstore.

The library's messages quote requests and replies, which can hold keys and tokens. None of them is passed on.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from http import HTTPStatus
from importlib.util import find_spec
from typing import IO, Any, NamedTuple

from leidendb.errors import InputError, SettingsError, SourceUnavailableError
from leidendb.sources.columns.values import shown

# The library gives each request 30 seconds, however large its reply.
RANGE_BYTES = 8 << 20
RETRY: Any = {
    "max_retries": 10,
    "retry_timeout": timedelta(minutes=1),
    "backoff": {"init_backoff": timedelta(seconds=0.5), "max_backoff": timedelta(seconds=10), "base": 2},
}
# By scheme: what to check when a request fails.
_SETTINGS = {
    "s3": "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY or AWS_PROFILE, AWS_REGION, and AWS_ENDPOINT_URL",
    "gs": "GOOGLE_APPLICATION_CREDENTIALS",
    "az": "AZURE_STORAGE_ACCOUNT_NAME, and AZURE_STORAGE_ACCOUNT_KEY or another credential",
}


class BucketDown(SourceUnavailableError):
    """The server does not answer, so that no other object is worth trying."""


class Version(NamedTuple):
    """Changes whenever an object is written."""

    size: int
    tag: str
    modified: int  # whole seconds, as not every kind of request tells more

    @classmethod
    def of(cls, meta: Mapping[str, Any]) -> Version:
        return cls(meta["size"], (meta["e_tag"] or "").strip('"'), int(meta["last_modified"].timestamp()))


def is_bucket(given: object) -> bool:
    return isinstance(given, str) and given.startswith(tuple(f"{scheme}://" for scheme in _SETTINGS))


def split_url(url: str) -> tuple[str, str]:
    """The bucket's URL, and the rest as it is written."""
    parts = re.fullmatch(r"(\w+://[\w.-]+)(?:/(.*))?", url, re.ASCII | re.DOTALL)
    if parts is None or re.search(r"\?[\w-]+=", url):
        scheme = url.partition(":")[0]
        raise SettingsError(
            f"The bucket's URL cannot be read. Write it as {scheme}://bucket/prefix/, with no credentials or "
            f"parameters. Those belong in the environment: {_SETTINGS[scheme]}."
        )
    return parts[1], parts[2] or ""


def require_cloud() -> None:
    if not (find_spec("obstore") and find_spec("botocore")):
        raise SettingsError(
            'Buckets need the extra `cloud`. Run `pip install ".[cloud]"` in a checkout of leidendb.'
        )


class Bucket:
    """Made anew for each listing, so that renewed credentials are found and an outage is forgotten."""

    def __init__(self, url: str) -> None:
        require_cloud()
        self.url = url
        self._outage: str | None = None
        with self._explained(""):
            self._store = _connect(url)

    def find(self, key: str) -> Version | None:
        from obstore.exceptions import PermissionDeniedError

        # S3 may refuse, rather than say that a key is missing.
        with self._explained(key), suppress(FileNotFoundError, PermissionDeniedError):
            return Version.of(self._store.head(key))
        return None

    def below(self, folder: str) -> dict[str, Version]:
        with self._explained(folder):
            return {meta["path"]: Version.of(meta) for page in self._store.list(folder) for meta in page}

    def download(self, key: str, listed: Version, file: IO[bytes]) -> Version:
        """Writes the whole of one version, which may be newer than the one that was listed."""
        first = {"range": (0, RANGE_BYTES)} if listed.size > RANGE_BYTES else {}
        meta = self._copy(key, first, file)
        while (start := file.tell()) < meta["size"]:
            self._copy(key, {"range": (start, start + RANGE_BYTES), "if_match": meta["e_tag"]}, file)
        file.flush()
        return Version.of(meta)

    def _copy(self, key: str, options: dict[str, Any], file: IO[bytes]) -> Mapping[str, Any]:
        """The library retries a request, and takes a broken reply up where it stopped if the object is the same."""
        with self._explained(key):
            reply = self._store.get(key, options=options)
            meta, data = reply.meta, reply.bytes()
        file.write(data)
        return meta

    @contextmanager
    def _explained(self, key: str) -> Iterator[None]:
        if self._outage:
            raise BucketDown(self._outage)
        try:
            yield
        except BaseException as error:
            # The library panics on a malformed endpoint or key.
            if not (isinstance(error, Exception) or type(error).__name__ == "PanicException"):
                raise
            raise self._failure(key, error) from None

    def _failure(self, key: str, error: BaseException) -> InputError:
        from obstore.exceptions import PreconditionError

        text, name = str(error), shown(f"{self.url}/{key}", 1_000)
        settings = _SETTINGS[self.url.partition(":")[0]]
        status = int(found[1]) if (found := re.search(r"status code: (\d{3})", text)) else 0
        code = re.search(r"<Code>([A-Za-z]{1,50})</Code>", text)
        phrase = next((one.phrase for one in HTTPStatus if one == status), "")
        answer = f"{status} {code[1] if code else phrase}"
        if status in (502, 503, 504) or (not status and re.search(r"HTTP error: (?!builder)", text)):
            cause = f"it answers {answer}" if status else "the connection fails"
            self._outage = (
                f"{self.url}: it cannot be reached, as {cause}. Try again later, or check {settings}."
            )
            return BucketDown(self._outage)
        if isinstance(error, FileNotFoundError | PreconditionError) or status == 416:
            return SourceUnavailableError(f"{name}: it was replaced or removed just now. Try again.")
        if status:
            return SourceUnavailableError(
                f"{name}: the server answers {answer}. Check the name, the right to list and read, and {settings}."
            )
        if "BadScheme" in text:
            return InputError(
                f"{name}: the endpoint is not https://. For plain HTTP, set AWS_ALLOW_HTTP=true."
            )
        if re.search("empty path segment|illegal character sequence", text):
            return InputError(
                f"{name}: a key here has an empty part, a part . or .., or a control character, and cannot be "
                "read. Rename it, or give a prefix that leaves it out."
            )
        return SourceUnavailableError(
            f"{name}: the request fails ({type(error).__name__}). Check {settings}."
        )


def _connect(url: str) -> Any:
    from obstore.store import from_url

    config, provider = _aws_profile() if url.startswith("s3:") else (None, None)
    return from_url(url, config=config, credential_provider=provider, retry_config=RETRY)


def _aws_profile() -> tuple[Any, Any]:
    """The settings and credentials in ~/.aws, which obstore does not read. The environment goes first."""
    if "AWS_ACCESS_KEY_ID" in os.environ or "AWS_SKIP_SIGNATURE" in os.environ:
        return {}, None
    from botocore.session import Session

    session = Session()
    if not (profile := session.get_scoped_config()):
        return {}, None
    found = session.get_credentials()

    def credentials() -> dict[str, Any]:
        key, secret, token = found.get_frozen_credentials()[:3]
        expiry = datetime.now(UTC) + timedelta(minutes=10)  # botocore renews them at least so long ahead
        return {"access_key_id": key, "secret_access_key": secret, "token": token, "expires_at": expiry}

    overridden_by = {
        "region": {"AWS_REGION", "AWS_DEFAULT_REGION"},
        "endpoint_url": {"AWS_ENDPOINT_URL", "AWS_ENDPOINT"},
    }
    config = {
        name: profile[name]
        for name, variables in overridden_by.items()
        if name in profile and variables.isdisjoint(os.environ)
    }
    return config, found and credentials
