"""Mutants: generated from a Python file, or chosen in a table."""

import ast
import copy
import tomllib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

_OPPOSITES = [
    *((ast.Lt, ast.GtE), (ast.Gt, ast.LtE), (ast.Eq, ast.NotEq), (ast.Is, ast.IsNot)),
    *((ast.In, ast.NotIn), (ast.And, ast.Or), (ast.Add, ast.Sub)),
]
_OPPOSITE = dict(_OPPOSITES) | {second: first for first, second in _OPPOSITES}
_CHOOSERS = {"min", "max", "minimum", "maximum", "fmin", "fmax"}
_BOUNDERS = {"clip", "abs", "fabs", "nan_to_num"}
_OTHER_CALL = {"any": "all", "all": "any", "min": "max", "max": "min"}
_SHOWN = 110
"""Characters of a change."""
HARMLESS = Path(__file__).with_name("harmless.toml")


class Mutant(NamedTuple):
    file: str
    line: int
    name: str
    """Tells it from every other, and outlasts edits elsewhere in the file."""
    text: str
    """The whole file."""
    statement: int | None = None
    """The line of the statement that a test must reach. None if any test may notice."""
    tests: tuple[str, ...] = ()
    """pytest's arguments, for a chosen mutant."""
    harmless: str = ""
    """Why it changes nothing, if its table says so."""


def _with(node: ast.AST, **fields: object) -> ast.AST:
    changed = copy.copy(node)
    vars(changed).update(fields)
    return changed


def _call_changes(node: ast.Call) -> Iterator[ast.AST]:
    field = "attr" if isinstance(node.func, ast.Attribute) else "id"
    name = getattr(node.func, field, "")
    plain = [given for given in node.args if not isinstance(given, ast.Starred)]
    if name in _CHOOSERS and len(plain) > 1:
        yield from plain
    elif name in _OTHER_CALL:
        yield _with(node, func=_with(node.func, **{field: _OTHER_CALL[name]}))
    elif name in _BOUNDERS:
        owner = getattr(node.func, "value", None)
        is_method = owner is not None and ast.unparse(owner) not in ("np", "math")
        yield from [owner] if is_method else plain[:1]


def _changes(node: ast.AST) -> Iterator[ast.AST]:
    """What may stand in a node's place."""
    match node:
        case ast.Compare(ops=[operator]):
            yield _with(node, ops=[_OPPOSITE[type(operator)]()])
        case ast.Compare(left, operators, rights):
            for first, operator, second in zip([left, *rights], operators, rights, strict=False):
                yield ast.Compare(first, [operator], [second])
        case ast.BoolOp(operator, values):
            yield _with(node, op=_OPPOSITE[type(operator)]())
            for dropped in values:
                yield _with(node, values=[value for value in values if value is not dropped])
        case ast.UnaryOp(ast.Not() | ast.USub() | ast.Invert(), operand):
            yield operand
        case ast.BinOp(op=ast.Add() | ast.Sub() as operator):
            yield _with(node, op=_OPPOSITE[type(operator)]())
        case ast.BinOp(left, ast.BitOr() | ast.BitAnd(), right) | ast.IfExp(_, left, right):
            yield from (left, right)
        case ast.Constant(bool(value)):
            yield ast.Constant(not value)
        case ast.Call():
            yield from _call_changes(node)
        case ast.Expr(ast.Call()) | ast.AugAssign() | ast.Raise() | ast.Break() | ast.Continue():
            yield ast.Pass()
        case ast.Return(None | ast.Constant(None)):
            yield ast.Pass()
        case ast.Assign([target]) if not _names_only(target):
            yield ast.Pass()


def _names_only(target: ast.expr) -> bool:
    """Dropping an assignment to plain names gives a NameError, which teaches nothing."""
    return not any(isinstance(part, ast.Attribute | ast.Subscript) for part in ast.walk(target))


def _sites(node: ast.AST, scope: str, statement: int | None) -> Iterator[tuple]:
    """Each node's holder and key, its function, and its statement's line if it is in one.

    Types, and the wording of messages, are left alone.
    """
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        scope = f"{scope}.{node.name}".lstrip(".")
    if isinstance(node, ast.JoinedStr | ast.Raise):
        return
    for field, value in ast.iter_fields(node):
        if field in ("annotation", "returns", "decorator_list"):
            continue
        holder = value if isinstance(value, list) else vars(node)
        for key in range(len(value)) if isinstance(value, list) else [field]:
            if isinstance(child := holder[key], ast.AST):
                runs_later = statement is not None or isinstance(node, ast.FunctionDef)
                line = child.lineno if isinstance(child, ast.stmt) and runs_later else statement
                yield holder, key, scope, line
                yield from _sites(child, scope, line)


def _replaced(lines: list[bytes], node: ast.stmt | ast.expr, change: ast.AST) -> str:
    """The source, with `change` in the node's place."""
    first, last = node.lineno - 1, node.end_lineno - 1
    before = b"".join([*lines[:first], lines[first][: node.col_offset]])
    after = b"".join([lines[last][node.end_col_offset :], *lines[last + 1 :]])
    text = ast.unparse(change)
    return before.decode() + (text if isinstance(node, ast.stmt) else f"({text})") + after.decode()


def generated(root: Path, file: str) -> list[Mutant]:
    """Every mutant of a Python file."""
    source, reasons = (root / file).read_bytes(), tomllib.loads(HARMLESS.read_text()).get(file, {})
    tree, lines, found, seen = ast.parse(source), source.splitlines(keepends=True), [], Counter()
    last_statements = [
        node.body[-1] for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)
    ]
    for holder, key, scope, statement in _sites(tree, "", None):
        original = holder[key]
        if isinstance(original, ast.Return) and original in last_statements:
            continue
        for change in _changes(original):
            before, after = (ast.unparse(node)[:_SHOWN] for node in (original, change))
            seen[name := f"{scope}: {before}  =>  {after}"] += 1
            name += f"  ({seen[name]})" if seen[name] > 1 else ""
            text, reason = _replaced(lines, original, change), reasons.pop(name, "")
            found.append(Mutant(file, original.lineno, name, text, statement, harmless=reason))
    if reasons:
        raise SystemExit("\n".join([f"{HARMLESS}: {file} no longer has these mutants:", *reasons]))
    return found


def with_probes(source: str, marks: Path) -> str:
    """The source, with each statement in a function setting its line's byte in the file `marks`.

    That file is mapped, so that it also sees the threads and processes that a test starts.
    """
    tree = ast.parse(source)
    for holder, key, _, line in reversed(list(_sites(tree, "", None))):
        if line is not None and isinstance(holder[key], ast.stmt):
            is_docstring = isinstance(holder[key], ast.Expr) and not list(_changes(holder[key]))
            holder.insert(key + is_docstring, ast.parse(f"_reached[{line}] = 1").body[0])
    opening = f"_reached = __import__('mmap').mmap(__import__('os').open({str(marks)!r}, 2), 0)"
    futures = sum(getattr(node, "module", "") == "__future__" for node in tree.body)
    tree.body.insert(futures + bool(ast.get_docstring(tree)), ast.parse(opening).body[0])
    return ast.unparse(tree)


def chosen(root: Path, table: Path) -> list[Mutant]:
    """The rows of a table, as `__main__.py` describes it."""
    document, found = tomllib.loads(table.read_text()), []
    for row in document.get("mutation", []):
        source = (root / row["file"]).read_text()
        if (count := source.count(row["old"])) != 1:
            raise SystemExit(
                f"{table}: `{row['old']}` is in {row['file']} {count} times, not once."
            )
        found.append(
            Mutant(
                file=row["file"],
                line=source[: source.index(row["old"])].count("\n") + 1,
                name=row["name"],
                text=source.replace(row["old"], row["new"]),
                tests=tuple(row.get("tests") or document["tests"]),
                harmless=row.get("harmless", ""),
            )
        )
    return found
