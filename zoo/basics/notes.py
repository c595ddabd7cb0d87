"""What a reader tells the user about a file."""

from dataclasses import dataclass, field


@dataclass
class Notes:
    """Remarks on how a file was read. The doubts are those that may mean it was read wrongly."""

    remarks: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def add(self, remark: str) -> None:
        self.remarks.append(remark)

    def doubt(self, remark: str) -> None:
        self.add(remark)
        self.doubts.append(remark)


def some(items: list[str] | list[int]) -> str:
    """The first few items, and how many more there are."""
    shown = ", ".join(map(repr, items[:3]))
    return f"{shown} and {len(items) - 3} more" if len(items) > 3 else shown
