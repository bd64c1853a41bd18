"""Names that differ only in their indices, such as `Generator-p(3,wind)`, are one family."""

import itertools
import re
from typing import Any

from ..text.digest import Table
from ..text.phrases import figure, share
from ..text.rounding import amount, exact, step_of

MOST_FAMILIES = 12
_INDICES = re.compile(r"(?<=.)(?:(\().*|(\[).*|[_#.]?\d[\d_.,]*)$", re.DOTALL)


def family_of(name: str) -> str:
    return _INDICES.sub(lambda found: "(…)" if found[1] else "[…]" if found[2] else "…", name, 1)


def _first_word(name: str) -> str:
    word, joint, _ = name.partition("_")
    return f"{word}_*" if word and joint and not {"(", "["} & set(name) else family_of(name)


def _grouped(items: list[dict[str, Any]]) -> dict[str, list[dict[str, Any]]]:
    """In the order of their first members; nothing if that would not shorten the list. If there
    are too many families, `make_chair_1` and `make_desk_1` are one."""
    for family in (family_of, _first_word):
        families: dict[str, list[dict[str, Any]]] = {}
        for item in items:
            families.setdefault(family(item["name"]), []).append(item)
        if len(families) <= min(MOST_FAMILIES, len(items) / 2):
            break
    if 2 * len(families) > len(items):
        return {}
    named = ((name if len(own) > 1 else own[0]["name"], own) for name, own in families.items())
    return dict(itertools.islice(named, MOST_FAMILIES))


def plan_by_family(variables: list[dict[str, Any]], solved: int | None) -> Table:
    """The total of each family or, where the names have none, the first few variables. The means
    are rounded for a sample of `solved` copies, unless that is None, as for scenarios."""
    groups = _grouped(variables) or {v["name"]: [v] for v in variables[:MOST_FAMILIES]}
    rows = []
    for name, members in groups.items():
        step = step_of(sum(v["std"] or 0.0 for v in members), solved) if solved else 0.0
        planned, mean = (
            None if members[0][key] is None else sum(v[key] for v in members)
            for key in ("nominal", "mean")
        )
        switching = sum(0 < (v["in_use"] or 0) < 1 for v in members)
        count = f"{switching:,} of {len(members):,}" if len(members) > 1 else "yes"
        rows.append([name, exact(planned, step), amount(mean, step), count if switching else "no"])
    is_total = len(groups) < sum(map(len, groups.values()))
    return Table(["total of" if is_total else "", "as planned", "mean", "on and off"], rows)


def variable_families(variables: list[dict[str, Any]]) -> Table:
    rows = [
        [
            name,
            f"{len(members):,}",
            f"{sum(bool(v['std']) for v in members):,}",
            f"{sum(0 < (v['in_use'] or 0) < 1 for v in members):,}",
            figure(max(v["std"] or 0.0 for v in members), 3),
        ]
        for name, members in _grouped(variables).items()
    ]
    return Table(["family", "variables", "move", "go on and off", "largest std"], rows)


def limit_families(limits: list[dict[str, Any]]) -> Table:
    rows = [
        [
            name,
            f"{len(members):,}",
            share(max(v["share"] for v in members)),
            share(members[0]["worst"]),
        ]
        for name, members in _grouped(limits).items()
    ]
    return Table(["family", "broken", "one in copies", "by up to"], rows)
