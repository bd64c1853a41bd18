"""Names that differ only in their indices, such as `Generator-p(3,wind)`, are one family."""

import itertools
import re
from dataclasses import dataclass
from typing import Any

from .wording import figure, share

MOST_FAMILIES = 12
_INDICES = re.compile(r"(?<=.)(?:(\().*|(\[).*|[_#.]?\d[\d_.,]*)$", re.DOTALL)


def family_of(name: str) -> str:
    return _INDICES.sub(lambda found: "(…)" if found[1] else "[…]" if found[2] else "…", name, 1)


def _grouped(items: list[dict[str, Any]]) -> dict[str, list[dict[str, Any]]]:
    """In the order of their first members; nothing if that would not shorten the list."""
    families: dict[str, list[dict[str, Any]]] = {}
    for item in items:
        families.setdefault(family_of(item["name"]), []).append(item)
    if 2 * len(families) > len(items):
        return {}
    named = ((name if len(own) > 1 else own[0]["name"], own) for name, own in families.items())
    return dict(itertools.islice(named, MOST_FAMILIES))


@dataclass
class FamilyTable:
    headers: list[str]
    rows: list[list[str]]


def variable_families(variables: list[dict[str, Any]]) -> FamilyTable:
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
    return FamilyTable(["family", "variables", "move", "go on and off", "largest std"], rows)


def limit_families(limits: list[dict[str, Any]]) -> FamilyTable:
    rows = [
        [
            name,
            f"{len(members):,}",
            share(max(v["share"] for v in members)),
            share(members[0]["worst"]),
        ]
        for name, members in _grouped(limits).items()
    ]
    return FamilyTable(["family", "broken", "one in copies", "by up to"], rows)
