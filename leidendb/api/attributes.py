"""The method of a Store that gives nodes their attributes."""

from __future__ import annotations

from typing import Any, Unpack

from leidendb.api.handle import Handle
from leidendb.api.keywords import NodeKeywords
from leidendb.errors import SettingsError
from leidendb.progress import logger
from leidendb.results import Commit


class AttributeMethods(Handle):
    def nodes(self, source: object, id: str | int | None = None, **options: Unpack[NodeKeywords]) -> Commit:
        """Adds or replaces attributes of nodes in one commit, and changes no community.

        The source is a file, a frame or a database with a row for each node, or a dict by node. `id` is its column of
        ids. The attributes that it lacks stay as they are, as do the nodes that it lacks.
        """
        from leidendb.sources.options import ReadOptions

        if unknown := sorted(options.keys() - (known := NodeKeywords.__annotations__)):
            raise SettingsError(
                f"{unknown[0]!r} is not an option of nodes. The options are {', '.join(known)}."
            )
        given: dict[str, Any] = {
            name.replace("id_prefix", "src_prefix"): one for name, one in options.items()
        }
        try:
            reading = ReadOptions(src=id, **given)
        except SettingsError as error:
            raise SettingsError(str(error).replace("--src", "--id")) from None
        done = self._writing().set_attributes(source, reading, self._resources)
        logger.info("%s", f"Commit {done.commit_id}: the attributes are stored." if done.commit_id else done)
        return done
