"""Values of a model's columns that are typed as options, as in `predict x=[1, 2]` and `means g x=4`."""

from collections.abc import Iterable

from lapdsl.data.expressions.evaluate import Scope
from lapdsl.data.table import Column, Factor, Table
from lapdsl.errors import LapError, located
from lapdsl.models.model import Model
from lapdsl.runtime.call import Call
from lapdsl.runtime.options import Option
from lapdsl.runtime.requests import RESAMPLING, SE
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import quote_name
from lapdsl.wording import listing, suggest

# `seed` is as likely to be a column as an option.
ERRORS = tuple(option._replace(unless_column=True) for option in (SE, *RESAMPLING))


def typed_values(call: Call, model: Model, options: Iterable[Option]) -> dict[str, Column]:
    """The call's values by column. Those of its `options` that turn out to name no column are read as options."""
    call.free, known = dict(call.free), list(options)
    for option in known:
        keyword = call.free.get(option.name)
        if keyword and not keyword.key.quoted and option.name not in model.formula.columns:
            call.options[option.name] = option.read(call.free.pop(option.name).value)
    return {name: _typed(keyword, model, list(call.options)) for name, keyword in call.free.items()}


def _typed(keyword: tree.Keyword, model: Model, options: list[str]) -> Column:
    name, names, node = keyword.key.name, model.formula.columns, keyword.value
    if name not in names and any(term.name == name for term in model.formula.groups):
        message = f"estimates are for a typical level of `{name}`, so leave it out; `groups {quote_name(name)}`"
        raise LapError(f"{message} gives what each level adds", keyword.key.span)
    if name not in names:
        hint = suggest(name, [*names, *options]) or (f"; it uses {listing(names)}" if names else "")
        raise LapError(f"`{model.formula.text}` does not use `{name}`{hint}", keyword.key.span)
    fitted = model.setting.table.columns[name]
    if isinstance(fitted, Factor) and not fitted.logical:  # a level needs no quotes here, as in other options
        items = node.items if isinstance(node, tree.Vector) else (node,)
        quoted = (
            tree.String(item.span, item.name) if isinstance(item, tree.Name) and item.name != "NA" else item
            for item in items
        )
        node = tree.Vector(node.span, tuple(quoted))
    with located(node.span):
        return model.matrix.conformed(Table({name: Scope(Table({})).value(node)}), name)
