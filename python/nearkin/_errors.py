"""The package's exceptions."""


class Error(Exception):
    """The base of every exception that Nearkin raises."""


class InputError(Error, ValueError):
    """A record, a query or an input file is at fault. Nothing was stored."""


class OptionError(Error, ValueError):
    """An option is out of range, or does not suit the index."""


class UnknownOptionError(OptionError, TypeError):
    """A keyword that the call does not take, which Python itself would make a `TypeError`."""


class TimedOutError(Error):
    """A search ran past its `timeout`."""


class StorageError(Error, OSError):
    """A path is not what it should be, or the system refused an operation."""


class DamagedError(StorageError):
    """A file of the index is not what was written."""


class InUseError(StorageError):
    """Another writer has the index open."""


class WriterFailedError(StorageError):
    """An earlier write failed, and this writer takes no more. Close it, and open the index again."""
