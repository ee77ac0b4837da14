"""The errors that vtools raises. Each message is one sentence: the cause, then the remedy."""


class VtoolsError(Exception):
    """The base of every error that is the input's or the caller's fault."""


class DataError(VtoolsError):
    """The input is damaged, cut short or of an unsupported kind. Commands exit with 1."""


class OptionError(VtoolsError, ValueError):
    """An option is out of range or cannot apply. Commands exit with 2."""


class EndedEarly(DataError):
    """An input is empty or cut short, as it is when the tool that wrote it has failed."""

    def __init__(self, name: str, fault: str) -> None:
        super().__init__(name, fault)
        self.name, self.fault = name, fault

    def __str__(self) -> str:
        return f"{self.name} {self.fault}; check that the tool that wrote it finished"
