"""The one family of errors that psmsift raises."""

from os import PathLike


class PsmsiftError(Exception):
    """A problem that the user can act on. It reads as ``file, line N: problem. remedy``.

    Example:
        >>> try:
        ...     psmsift.read("sample_data/proteome.fasta")
        ... except psmsift.PsmsiftError as error:
        ...     print(error.problem)
        is a FASTA database, not a search result
    """

    def __init__(
        self, problem: str, remedy: str = "", path: str | PathLike[str] | None = None, line: int | None = None
    ) -> None:
        # All four go to Exception, so that the error survives the trip back from a worker process.
        super().__init__(problem, remedy, path, line)
        self.problem = problem
        self.remedy = remedy
        self.path = path
        self.line = line

    def __str__(self) -> str:
        place = "" if self.path is None else f"{self.path}{f', line {self.line}' if self.line else ''}: "
        return f"{place}{self.problem}. {self.remedy}".rstrip()


class InputError(PsmsiftError):
    """An input cannot be read, or cannot support what was asked."""


class OutputError(PsmsiftError):
    """A result cannot be written."""


class UsageError(PsmsiftError):
    """An option has a value that makes no sense."""


class TooWeakError(Exception):
    """The data cannot support training. The caller falls back to the engine's score, so no user sees it."""


def printable(text: str) -> str:
    """Replace control codes and line breaks by blanks, so that text from a file can be shown in one line."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
