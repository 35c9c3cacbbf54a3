"""Duplicate measurements that stand in rows of their own."""

from collections.abc import Sequence

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.data.lineage import cite
from lapdsl.data.table import Table
from lapdsl.data.tidying.by_key import Groups, key_text, keys_in
from lapdsl.errors import LapError
from lapdsl.result import Note, note
from lapdsl.wording import listing


def duplicate_rows(table: Table, rows: Ints, by: Sequence[str]) -> tuple[Ints, Ints, list[Note]]:
    """The positions in `rows` of each group's first and second row, and a note on the rows that have no partner.

    Three rows are refused: their differences would not be independent, and most often `by` lacks a column.
    """
    keys = {name: key.take(rows) for name, key in keys_in(table, by).items()}
    groups = Groups.of(list(keys.values()), len(rows)).in_order_of_appearance()
    if len(crowded := np.flatnonzero(groups.sizes > 2)):
        members = groups.rows_of(crowded[0])
        raise LapError(
            f"{key_text(keys, members[0])} has {len(members):,} values ({cite(table, rows[members])}), and duplicates "
            "are two. If they measure different things, add the column that says so to `by`; of triplicates, choose "
            "two with `where`"
        )
    paired = np.append(groups.sizes == 2, False)[groups.index]
    positions = np.flatnonzero(paired)
    first, second = positions[np.argsort(groups.index[paired], kind="stable")].reshape(-1, 2).T
    if paired.all():
        return first, second, []
    found = f"{(~paired).sum():,} of {len(rows):,} values have no duplicate with the same {listing(by)}"
    return first, second, [note("dropped", f"{found}, and were left out: {cite(table, rows[~paired])}.")]
