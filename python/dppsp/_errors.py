"""The package's one exception."""


class Error(Exception):
    """Something that dppsp cannot do. The message says what, where, and how to fix it."""

    def __init__(self, message: str, is_known_to_all: bool = False) -> None:
        super().__init__(message)
        # Whether all ranks have it. If not, the others are waiting for this one.
        self.is_known_to_all = is_known_to_all
