"""One file per rule, each with its postsolve step, and the order in which the rules run.

A rule is a function `(model, k)` of the model and the number of one of its stages.

- It makes every change through `model.change`, which also takes the postsolve step.
- It searches the matrices, and leaves the work on costs, bounds and sides to a step, which it gives
  to `model.apply`. An update takes the steps again without the search, so a step says with
  `model.require` what it relies on. After a change outside a step, an update presolves anew.
- It changes bounds and sides scenario by scenario, but the pattern only for a whole group. It
  removes a column by fixing it, and a row by freeing it.
- For the first stage, all ranks must make the same change. For another stage, a rule must make no
  collective call.
- A postsolve step reads costs and bounds through `PrimalDual.given`, so that it serves rays and
  Farkas multipliers too.
- A rule that moves terms into the sides adds their sizes to the model's `moved` and `unsure`.
"""

from __future__ import annotations

from .conflicts import note_conflicts
from .doubleton_columns import remove_doubleton_columns
from .doubleton_rows import remove_doubleton_rows
from .duplicate_rows import merge_duplicate_rows
from .forcing_rows import fix_by_forcing_rows
from .redundant_rows import free_redundant_rows, remove_free_rows
from .remote_bounds import drop_remote_bounds
from .singleton_columns import remove_singleton_columns
from .singleton_rows import bound_by_singleton_rows
from .split_variables import join_split_variables
from .unlocked_columns import fix_unlocked_columns

EACH_ROUND = [
    bound_by_singleton_rows,
    note_conflicts,
    fix_by_forcing_rows,
    free_redundant_rows,
    remove_free_rows,
    fix_unlocked_columns,
]


ONCE_SETTLED = [
    merge_duplicate_rows,
    remove_free_rows,
    join_split_variables,
    drop_remote_bounds,
    remove_singleton_columns,
    remove_doubleton_rows,
    remove_doubleton_columns,
]
"""These cost more, and wait until the others have little left to do."""
