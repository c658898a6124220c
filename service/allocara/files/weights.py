"""SPSS's case weights, by which one row stands for several participants."""

from collections.abc import Iterable

from allocara import limits
from allocara.errors import Invalid
from allocara.files.grid import Cell, Line, too_many_rows
from allocara.models import Notice
from allocara.text import quoted


def weighted(
    lines: Iterable[Line], place: int, name: Cell, by_id: bool, notices: list[Notice]
) -> list[Line]:
    """Each row as often as its weight says. As in SPSS, one with no weight counts for nobody.

    `by_id` says that each row is to be one known participant.
    """
    rows = list(lines)
    weights = [
        max(own, 0.0) if isinstance(own := cells[place], float) else 0.0 for _, cells in rows
    ]
    if set(weights) <= {1.0}:
        return rows
    cause = f"The file's cases are weighted by {quoted(name)}"
    if by_id or not all(weight.is_integer() for weight in weights):
        why = "but each row must be one participant" if by_id else "and those weights are no counts"
        message = f"{cause}, {why}. If they are not meant, save it after WEIGHT OFF."
        raise Invalid(message, "case_weights")
    if sum(weights) > limits.ROWS:
        raise too_many_rows()
    message = f"{cause}, so its {len(rows)} rows were taken as {sum(weights):.0f} participants."
    notices.append(Notice(code="case_weights", message=message))
    return [row for row, weight in zip(rows, weights, strict=True) for _ in range(int(weight))]
