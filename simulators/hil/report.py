"""What a check found."""

from dataclasses import asdict, dataclass, field
from typing import Literal

Outcome = Literal["passed", "failed", "not applicable", "not run"]


@dataclass(frozen=True, slots=True)
class StepResult:
    name: str
    outcome: Outcome
    detail: str
    duration_s: float = 0.0

    def __str__(self) -> str:
        outcome = "FAILED" if self.outcome == "failed" else self.outcome
        return f"{self.name:<16}{outcome:<15}{self.duration_s:>4.0f} s  {self.detail}".rstrip()


@dataclass(slots=True)
class Report:
    profile: str
    steps: list[StepResult] = field(default_factory=list)
    interrupted: bool = False

    @property
    def passed(self) -> bool:
        return not self.interrupted and all(step.outcome in ("passed", "not applicable") for step in self.steps)

    @property
    def duration_s(self) -> float:
        return sum(step.duration_s for step in self.steps)

    def step(self, name: str) -> StepResult:
        return next(step for step in self.steps if step.name == name)

    def document(self) -> dict[str, object]:
        return {
            "profile": self.profile,
            "passed": self.passed,
            "interrupted": self.interrupted,
            "duration_s": round(self.duration_s, 1),
            "steps": [asdict(step) for step in self.steps],
        }

    def __str__(self) -> str:
        failed = ", ".join(step.name for step in self.steps if step.outcome == "failed")
        untested = ", ".join(step.name for step in self.steps if step.outcome == "not applicable")
        verdict = f"FAILED ({failed})" if failed else "passed" if self.passed else "interrupted"
        summary = f"{self.profile}: {verdict} after {self.duration_s:.0f} s."
        return "\n".join([*map(str, self.steps), "", summary + (f" Not applicable: {untested}." if untested else "")])
