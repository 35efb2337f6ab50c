"""Finds where a query links two relations by equal keys: in a join, a correlated subquery or an IN.

The query's own tree is used, so that a key can be respelled in it. DuckDB says which relation a name belongs to.
"""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from robustpol._core import header_key, identifier
from robustpol._study.expressions.syntax import Node, deserialised, serialised, to_sql, walk

# The names of a SELECT's columns, or None if it cannot be run by itself.
Describe = Callable[[str], list[str] | None]


@dataclass(frozen=True, eq=False)
class Relation:
    """A table or subquery in a FROM clause, with the common table expressions that it can see, outermost first."""

    node: Node
    ctes: tuple[list[Node], ...]

    @property
    def name(self) -> str:
        own, alias = self.node.get("table_name"), self.node.get("alias")
        return str(own or alias or "a subquery")

    def select(self, columns: str) -> str:
        """SQL for these columns of the relation alone."""
        tree, query = serialised("SELECT 1"), _over(self.node, columns)
        for entries in filter(None, reversed(self.ctes)):
            query = _over(_as_subquery(query), "*") | {"cte_map": {"map": entries}}
        tree["statements"][0]["node"] = query
        return deserialised(tree)


@dataclass(frozen=True)
class Key:
    """One side of an equality: ``sql`` over a relation. Its ``node`` is None where the query has none, as in USING."""

    relation: Relation
    sql: str
    name: str
    node: Node | None = None

    def respell(self, template: str) -> None:
        """Changes the query, so that it compares ``template``, with the key in place of ``{}``."""
        respelled, old = template.replace("{}", self.sql), self.relation.node
        if self.node:
            _overwrite(self.node, _expression(respelled))
            return
        inner = _over(copy.deepcopy(old), f"* REPLACE ({respelled} AS {self.sql})")
        if old["type"] == "SUBQUERY":
            old["subquery"]["node"] = inner
        else:
            _overwrite(old, _as_subquery(inner) | {"alias": old["alias"] or old.get("table_name", "")})


Pair = tuple[Key, Key]


@dataclass(frozen=True)
class Link:
    """The keys by which one relation looks another up. If it ``is_inner``, a row without a match is lost."""

    ours: list[Key]
    theirs: list[Key]
    is_inner: bool


class Links:
    """A query's links, those of its common table expressions first. ``sql`` is the query after any respelling."""

    def __init__(self, text: str, describe: Describe) -> None:
        self._tree, self._describe = serialised(text), describe

    @property
    def sql(self) -> str:
        return deserialised(self._tree)

    def __iter__(self) -> Iterator[Link]:
        return self._within(self._tree["statements"], (), ())

    def _within(self, part: Any, ctes: tuple[list[Node], ...], outer: tuple[Relation, ...]) -> Iterator[Link]:
        """``outer`` has the relations of the queries around it, innermost first."""
        if isinstance(part, list):
            for inner in part:
                yield from self._within(inner, ctes, outer)
        if not isinstance(part, dict):
            return
        entries = part.get("cte_map", {}).get("map", [])
        for place, entry in enumerate(entries):
            yield from self._within(entry["value"], (*ctes, entries[:place]), outer)
        ctes = (*ctes, entries) if entries else ctes
        if "from_table" in part:
            own = [Relation(node, ctes) for node in _leaves(part["from_table"])]
            yield from self._of_select(part, own, outer, ctes)
            outer = (*own, *outer)
        yield from self._within([inner for key, inner in part.items() if key != "cte_map"], ctes, outer)

    def _of_select(
        self, select: Node, own: list[Relation], outer: tuple[Relation, ...], ctes: tuple[list[Node], ...]
    ) -> Iterator[Link]:
        def under(source: Node) -> list[Relation]:
            return [relation for relation in own if any(relation.node is leaf for leaf in _leaves(source))]

        found: list[tuple[Key, Key, bool]] = []
        for join in _joins(select["from_table"]):
            pairs = self._used(join, under(join["left"]), under(join["right"]))
            pairs += self._equated(join["condition"], own, outer)
            found += [(ours, theirs, join["join_type"] in ("INNER", "SEMI")) for ours, theirs in pairs]
        found += [(a, b, a.relation in own) for a, b in self._equated(select["where_clause"], own, outer)]
        for node in _memberships([select[clause] for clause in ("select_list", "where_clause", "having", "qualify")]):
            listed = Relation(_as_subquery({}) | {"subquery": node["subquery"]}, ctes)
            if (ours := self._key(node["child"], [*own, *outer])) and (names := self._describe(listed.select("*"))):
                found.append((ours, Key(listed, identifier(names[0]), f"a subquery's {names[0]}"), False))
        links: dict[tuple[Relation, Relation], Link] = {}
        for ours, theirs, is_inner in found:
            link = links.setdefault((ours.relation, theirs.relation), Link([], [], is_inner))
            link.ours.append(ours)
            link.theirs.append(theirs)
        yield from links.values()

    def _equated(self, condition: Node | None, own: list[Relation], outer: tuple[Relation, ...]) -> list[Pair]:
        """The keys that a condition equates, each with the relation first that the query comes to first."""
        pairs, order = [], [*reversed(outer), *own]
        for node in _conjuncts(condition):
            if node["type"] in ("COMPARE_EQUAL", "COMPARE_NOT_DISTINCT_FROM"):
                left, right = (self._key(node[side], [*own, *outer]) for side in ("left", "right"))
                if left and right and left.relation is not right.relation:
                    is_in_order = order.index(left.relation) < order.index(right.relation)
                    pairs.append((left, right) if is_in_order else (right, left))
        return pairs

    def _used(self, join: Node, left: list[Relation], right: list[Relation]) -> list[Pair]:
        """The keys of USING, or of a natural join. The last one of an ASOF join need not be equal."""
        columns = join["using_columns"][: -1 if join["ref_type"] == "ASOF" else None]
        if join["ref_type"] == "NATURAL":
            ours, theirs = ([c for r in side for c in self._describe(r.select("*")) or ()] for side in (left, right))
            columns = [name for name in dict.fromkeys(ours) if header_key(name) in map(header_key, theirs)]
        keys = [[self._key(_expression(identifier(column)), side) for side in (left, right)] for column in columns]
        return [(replace(a, node=None), replace(b, node=None)) for a, b in keys if a and b]

    def _key(self, node: Node, relations: Sequence[Relation]) -> Key | None:
        """The expression as a key of the first relation that has all its columns."""
        columns = [inner["column_names"] for inner in walk(node) if inner["class"] == "COLUMN_REF"]
        if not columns or any(inner["class"] == "SUBQUERY" for inner in walk(node)):
            return None
        sql = to_sql(node)
        for relation in relations:
            if self._describe(relation.select(sql)):
                qualifiers = (str(relation.node.get("alias")).lower(), relation.name.lower())
                path = columns[0][len(columns[0]) > 1 and columns[0][0].lower() in qualifiers :]
                return Key(relation, sql, ".".join([relation.name, *path]), node)
        return None


def _leaves(source: Node) -> list[Node]:
    if source["type"] == "JOIN":
        return [*_leaves(source["left"]), *_leaves(source["right"])]
    return [] if source["type"] == "EMPTY" else [source]


def _joins(source: Node) -> list[Node]:
    return [*_joins(source["left"]), *_joins(source["right"]), source] if source["type"] == "JOIN" else []


def _conjuncts(condition: Node | None) -> list[Node]:
    """The parts that must all hold. An equality under an OR may rightly match nothing."""
    if condition and condition["type"] == "CONJUNCTION_AND":
        return [part for child in condition["children"] for part in _conjuncts(child)]
    return [condition] if condition else []


def _memberships(part: Any) -> Iterator[Node]:
    """Each ``x IN (SELECT ...)``, but for those in a subquery."""
    if isinstance(part, dict) and part.get("class") == "SUBQUERY":
        if part["subquery_type"] == "ANY" and part["comparison_type"] == "COMPARE_EQUAL":
            yield part
    else:
        for inner in part.values() if isinstance(part, dict) else part if isinstance(part, list) else ():
            yield from _memberships(inner)


def _expression(sql: str) -> Node:
    node: Node = _over({}, sql)["select_list"][0]
    return node


def _over(source: Node, columns: str) -> Node:
    query: Node = serialised(f"SELECT {columns} FROM t")["statements"][0]["node"]
    return query | {"from_table": source}


def _as_subquery(query: Node) -> Node:
    source: Node = serialised("FROM (SELECT 1)")["statements"][0]["node"]["from_table"]
    source["subquery"]["node"] = query
    return source


def _overwrite(node: Node, new: Node) -> None:
    node.clear()
    node.update(new)
