"""Splits a parameter that has many numbers in a copy into one plain parameter for each.

Those are its *columns*. A parameter with `each=True` has one for each row, column or cell that it
selects, and a history has one for each of its own columns. Any other parameter is its only column.
Designs, maps and builders work on the columns, and the findings put them together again.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace

from ...formats.tables.cells import plain
from ...formats.tables.numbers import is_number
from ...models.model import Model, origin_of
from ...text.phrases import listing
from ..noise import CONSTRAINT_BLOCKS
from ..selection import Axis, SelectorTuple
from .distributions.history import columns_of
from .parameter import Parameter, Target, copied_with, distribution_of, targets_of

# This holds a label for each column of a parameter, and the targets of that column.
Parts = list[tuple[str, list[Target]]]


def check_use(parameter: Parameter, *, has_function: bool) -> None:
    """Raises if the parameter's kind of distribution does not suit its targets, or the model."""
    distribution, targets = distribution_of(parameter), targets_of(parameter)
    is_label = distribution.labels and distribution.history is None
    if is_label and (targets or not has_function):
        problem = (
            "its values are labels, which only a builder function can take. Give it no targets and "
            "a builder, or else give it numbers"
        )
    elif has_function and not targets and (parameter.each or distribution.headers):
        problem = (
            "it has many draws, and a builder's argument takes one. Say what it sets, scales or "
            'adds to, as in .scales("b", rows=...), or give a parameter for each argument'
        )
    elif distribution.has_signed_percentage and any(target.how == "scales" for target in targets):
        problem = (
            "a signed percentage may be a change or the factor itself. To scale by 10% either "
            "way, write 90% and 110%"
        )
    else:
        return
    raise ValueError(f"parameter {parameter.name!r}: {problem}")


def split(
    parameter: Parameter, model: Model, axes: Callable[[str], Axis]
) -> tuple[list[str], list[Parameter]]:
    """Returns the labels of a parameter's columns, and the columns. A parameter that is its own
    column has no labels."""
    distribution, targets = distribution_of(parameter), targets_of(parameter)
    if not (parameter.each or distribution.headers):
        return [], [parameter]
    try:
        if not targets:
            parts = _of_inputs(parameter.name, distribution.headers, model)
        elif parameter.each:
            parts = _of_each(targets, model, axes)
        else:
            parts = _of_history(targets, distribution.headers)
    except ValueError as error:
        raise ValueError(f"parameter {parameter.name!r}: {error}") from None
    distributions = (
        columns_of(distribution) if distribution.headers else [distribution] * len(parts)
    )
    columns = []
    for k, (label, own) in enumerate(parts):
        name = f"{parameter.name} of {label}" if targets else label
        column = Parameter(name, replace(distributions[k], is_first=k == 0))
        columns.append(copied_with(column, None, *own))
    return [label for label, _ in parts], columns


def _of_inputs(name: str, headers: tuple[str, ...], model: Model) -> Parts:
    """Returns a part without targets for each cell of the range that is called `name`."""
    origin = origin_of(model)
    cells = origin.inputs_in(name) if origin else []
    if not (origin and cells):
        raise ValueError(
            "it has many draws, so say what it sets, scales or adds to. Only a workbook's range of "
            "cells, such as D13:J13, needs no target"
        )
    if headers and len(headers) != len(cells):
        raise ValueError(
            f"it has {len(cells)} cells, but the history has {len(headers)} columns, which are "
            f"{listing(headers)}. Keep one column for each cell"
        )
    if headers and all(map(is_number, headers)):
        raise ValueError("the history's header holds only numbers; give its columns names")
    if headers:
        cells = _in_order_of(headers, {cell: origin.label_of(cell) for cell in cells})
    return [(cell, []) for cell in cells]


def _in_order_of(headers: tuple[str, ...], labels: dict[str, str]) -> list[str]:
    """Returns the cell for each column of a history, given the cells' labels in their own order.

    The columns go by name if each names one cell, as "Mon" or "Monday" does, or else by position.
    """
    cells = list(labels)
    named: dict[str, list[str]] = {}
    for cell, label in labels.items():
        for word in {cell.casefold(), plain(label), *map(plain, label.split(", "))} - {""}:
            named.setdefault(word, []).append(cell)

    def cell_of(header: str) -> str | None:
        word = plain(header)
        found = named.get(word) or [
            cell
            for other, own in named.items()
            if min(len(word), len(other)) >= 3 and (word + other).isalpha()
            if word.startswith(other) or other.startswith(word)
            for cell in own
        ]
        return found[0] if len(set(found)) == 1 else None

    chosen = list(map(cell_of, headers))
    if set(chosen) == set(cells):
        return [cell for cell in chosen if cell]
    for header, by_name, by_position in zip(headers, chosen, cells, strict=True):
        if by_name not in (None, by_position):
            raise ValueError(
                f"the history's column {header!r} is named like the cell {by_name}, but stands in "
                f"the place of {by_position}. Name every column as its cell is labelled, or put "
                "the columns in the cells' order"
            )
    return cells


def _of_history(targets: tuple[Target, ...], headers: tuple[str, ...]) -> Parts:
    """Returns a part for each column of a history, with its label in place of each `{}`."""

    def filled(chosen: SelectorTuple | None, label: str) -> SelectorTuple | None:
        return chosen and tuple(s.replace("{}", label) if isinstance(s, str) else s for s in chosen)

    parts: Parts = [(header, []) for header in headers]
    for target in targets:
        if target.part is not None:
            parts[target.part][1].append(target)
            continue
        if len(headers) > 1 and "{}" not in f"{target.rows}{target.columns}":
            raise ValueError(
                f"{target!s:.120} does not say which column of the history goes where. Write {{}} "
                'for the label of each, as in rows="serve[{}]"'
            )
        for header, own in parts:
            rows, columns = filled(target.rows, header), filled(target.columns, header)
            own.append(replace(target, rows=rows, columns=columns, whole=target))
    return parts


def _of_each(targets: tuple[Target, ...], model: Model, axes: Callable[[str], Axis]) -> Parts:
    """Returns a part for each row or column that the first target selects.

    Further targets share those draws. They are matched by the part of each name that differs, so
    that serve[north] goes with sell_north in whatever order the model has them.
    """
    names, first = _lines(targets[0], model, axes)
    parts: Parts = [(name, [target]) for name, target in zip(names, first, strict=True)]
    position = {stem: k for k, stem in enumerate(_stems(names))}
    for target in targets[1:]:
        others, own = _lines(target, model, axes)
        stems = _stems(others)
        if len(position) < len(names) or sorted(stems) != sorted(position):
            raise ValueError(
                f"its targets share their draws, but the names that {target!s:.120} selects do not "
                f"pair off with those of {targets[0]!s:.120}. Give each target its own parameter"
            )
        for stem, part in zip(stems, own, strict=True):
            parts[position[stem]][1].append(part)
    return parts


def _stems(names: list[str]) -> list[str]:
    """Returns the names without the beginning and the ending that they all have."""
    for _ in range(2):  # Each pass cuts the common beginning, and then reverses the names.
        letters = zip(*names, strict=False)
        common = len(list(itertools.takewhile(lambda column: len(set(column)) == 1, letters)))
        names = [name[common:][::-1] for name in names]
    return names


def _lines(
    target: Target, model: Model, axes: Callable[[str], Axis]
) -> tuple[list[str], list[Target]]:
    """Returns the names of the rows or the columns that get a draw, and a target for each."""
    block = target.block
    if block == "offset":
        raise ValueError("the offset is one number, so leave out each=True")
    if block in CONSTRAINT_BLOCKS and block not in model.kind.axes:
        raise ValueError(f"the model has no {block!r}")
    down, across = axes(f"A{block[1:]}" if block in CONSTRAINT_BLOCKS else "row"), axes("column")
    rows, columns = (
        list(range(len(axis.names))) if wanted is None else axis.select(wanted).index.tolist()
        for axis, wanted in ((down, target.rows), (across, target.columns))
    )
    by_row = target.rows is not None or block.startswith("b")
    if block.startswith("A") and (target.rows is None) == (target.columns is None):
        if min(len(rows), len(columns)) > 1:
            raise ValueError(
                f"in {target!s:.120}, each row, each column or each entry could have its own draw. "
                "Select only rows or only columns, or use a Noise to move every entry"
            )
        by_row = len(columns) == 1
    if not (rows if by_row else columns):
        raise ValueError(f"{target!s:.120} selects nothing")
    if by_row:
        return [down.names[i] for i in rows], [
            replace(target, rows=(i,), whole=target) for i in rows
        ]
    parts = [replace(target, columns=(j,), whole=target) for j in columns]
    return [across.names[j] for j in columns], parts
