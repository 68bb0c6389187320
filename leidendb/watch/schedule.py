"""When a watch looks at its sources. A time that passes while it is busy is skipped."""

from __future__ import annotations

import time
from datetime import datetime, timedelta
from threading import Event

from cronsim import CronSim, CronSimError

from leidendb.errors import SettingsError
from leidendb.steps import SECOND, Duration, load_zone

_LONGEST_NAP = 30.0  # seconds; the wall clock may be set, or the machine suspended, meanwhile
_NICKNAMES = {"@hourly": "0 * * * *", "@daily": "0 0 * * *", "@weekly": "0 0 * * 0", "@monthly": "0 0 1 * *"}


class Schedule:
    def __init__(self, every: str | timedelta | None, cron: str | None, timezone: str) -> None:
        if (every is None) == (cron is None):
            raise SettingsError("Say when to look: either --every 5m or --cron '0 * * * *', and not both.")
        self._cron = None if cron is None else _NICKNAMES.get(str(cron).strip(), str(cron))
        self._zone = load_zone(timezone)
        self._interval = 0.0 if every is None else _seconds(every)
        self._clock = time.monotonic if cron is None else time.time
        self._due = self._clock()
        self.after(self._due)  # a wrong expression is refused now, not after the first look

    def wait(self, stop: Event) -> None:
        self._due = self.after(self._clock())
        while (left := self._due - self._clock()) > 0 and not stop.wait(min(left, _LONGEST_NAP)):
            pass

    def after(self, now: float) -> float:
        """The next time to look, in seconds on this schedule's clock."""
        if self._cron is None:
            return now + self._interval - (now - self._due) % self._interval
        try:
            times = map(datetime.timestamp, CronSim(self._cron, datetime.fromtimestamp(now, self._zone)))
            return next(due for due in times if due > now)
        except (CronSimError, StopIteration) as error:
            raise SettingsError(
                f"--cron {self._cron!r} is invalid: {str(error).lower() or 'it never matches'}. "
                "Write minute, hour, day, month and weekday, as in '*/5 * * * *'."
            ) from None


def _seconds(every: str | timedelta) -> float:
    if isinstance(every, timedelta) and every > timedelta():
        return every.total_seconds()
    return Duration.parse(every, "--every").length / SECOND
