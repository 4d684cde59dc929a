"""What a verification found."""

from dataclasses import dataclass
from datetime import datetime


@dataclass(frozen=True)
class Finding:
    """One thing that does not hold. `amount` is how far it is off, where that can be measured."""

    what: str
    where: str | None = None
    start: datetime | None = None
    scenario: str | None = None
    contingency: str | None = None
    amount: float | None = None
    unit: str = ""

    def __str__(self) -> str:
        place = [
            self.where and repr(self.where),
            self.start.isoformat() if self.start else None,
            self.scenario and f"scenario {self.scenario!r}",
            self.contingency and f"contingency {self.contingency!r}",
        ]
        size = "" if self.amount is None else f" by {self.amount:.6g} {self.unit}".rstrip()
        return ": ".join(filter(None, [", ".join(filter(None, place)), self.what + size]))


@dataclass(frozen=True)
class Report:
    """`ok` means that no check failed. It vouches for the plan only if `has_states` is true as well."""

    findings: tuple[Finding, ...]
    unchecked: tuple[str, ...]
    has_states: bool

    @property
    def ok(self) -> bool:
        return not self.findings
