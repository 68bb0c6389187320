"""Tells a store whose rows counted their time from 0, as many published data sets do, from one with dates."""

from __future__ import annotations

from leidendb.steps import DAY, Duration
from leidendb.store.catalog import Manifest


def counts_from_zero(manifest: Manifest) -> bool:
    """Its first row falls in 1970, which with steps of years may be meant."""
    first = manifest.head.first_time
    return (
        first is not None
        and 0 <= first < 365 * DAY
        and Duration.parse(manifest.settings.step, "step").unit != "y"
    )
