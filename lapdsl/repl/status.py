"""The toolbar's words."""

from lapdsl.report.characters import visible
from lapdsl.runtime.state import State

_BETWEEN = " | "


def status_of(state: State) -> list[str]:
    """The data, its `where`, the law and the current model."""
    table, current = state.table, state.current
    name = next((f"{name}: " for name, model in reversed([*state.models.items()]) if model is current), "")
    parts = [
        "no data" if table is None else f"{table.name} ({len(table):,} rows)",
        f"where {state.where.span.text}" if state.where else "",
        state.law.describe() if state.law else "auto",
        name + current.formula.text if current else "no model",
    ]
    return [visible(" ".join(part.split())) for part in parts if part]


def fitted_to(parts: list[str], width: int) -> str:
    """The parts on one line. The longest are cut first, so that each keeps its beginning."""
    room = width - len(_BETWEEN) * (len(parts) - 1)
    most = next((most for most in range(max(room, 4), 4, -1) if sum(min(len(p), most) for p in parts) <= room), 4)
    return _BETWEEN.join(part if len(part) <= most else f"{part[: most - 2]}.." for part in parts)[:width]
