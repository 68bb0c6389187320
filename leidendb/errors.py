"""Every error that a user can mend. Its message names the cause, the place and the way out."""


class LeidenDBError(Exception):
    """Base of all of them. The command line prints these without a traceback."""


class SettingsError(LeidenDBError, ValueError):
    """A setting or an option is invalid, or contradicts the store."""


class InputError(LeidenDBError, ValueError):
    """A source cannot be read as edges. Nothing of it was stored."""


class NoTimes(InputError):
    """A source has the two ends of its edges, and no other column."""


class SourceUnavailableError(InputError):
    """A source is down, or still being written. Trying again later may work."""


class StoreError(LeidenDBError):
    """A store is missing, damaged, too new, or cannot be written."""


class StoreLockedError(StoreError):
    """Another writer holds the store."""
