"""What a user can say about a table, where its file leaves something open."""

from collections.abc import Sequence
from dataclasses import dataclass

from kernelgrid._base.arrays import brief
from kernelgrid._base.caller import option


@dataclass(frozen=True)
class ReadingOptions:
    """The keywords of `read_table`, which are also flags of the commands that read a table."""

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    dates: str | None = None
    all_rows: bool = False
    missing: Sequence[str] = ()
    matrix: bool = False
    where: Sequence[str] = ()
    """Conditions such as "Status=ok"."""

    def __post_init__(self) -> None:
        for name in ("delimiter", "encoding", "sheet"):
            if not isinstance(value := getattr(self, name), str | None):
                raise TypeError(f"{option(name)} must be text, got {brief(value)}")
        for condition in self.where:
            if "=" not in condition[1:]:
                raise ValueError(
                    f"{option('where')} needs a column and a value, as in "
                    f"{option('where', 'Status=ok')}; got {condition!r}"
                )
        for name, choices in (("decimal", [".", ","]), ("dates", ["dmy", "mdy"])):
            if (value := getattr(self, name)) not in (None, *choices):
                raise ValueError(f"{option(name)} must be one of {choices}, got {brief(value)}")
