"""The rules in docs/architecture.md that import-linter cannot check."""

import ast
from collections import Counter
from pathlib import Path

import bayes_kr
from bayes_kr.inference.methods import METHODS

LIBRARY = Path(bayes_kr.__file__).parent
TREES = {p.relative_to(LIBRARY): ast.parse(p.read_bytes()) for p in LIBRARY.rglob("*.py")}


def places(is_found, trees=TREES):
    return [f"{p}:{n.lineno}" for p, tree in trees.items() for n in ast.walk(tree) if is_found(n)]


def is_private(name):
    return isinstance(name, str) and name.startswith("_") and not name.endswith("__")


def reaches_a_private_member(node):
    match node:
        case ast.Attribute(owner, name):
            return is_private(name) and ast.unparse(owner) not in ("self", "cls", "super()")
        case ast.ImportFrom(names=names):
            return any(is_private(one.name) for one in names)
        case ast.Call(ast.Name("getattr" | "setattr" | "hasattr"), [_, ast.Constant(name), *_]):
            return is_private(name)
    return False


def names_a_method(node):
    """A comparison with a method's name, or a table whose keys are such names."""
    match node:
        case ast.Compare(left, comparators=others) if not (
            isinstance(node.ops[0], ast.In | ast.NotIn) and isinstance(left, ast.Constant)
        ):
            parts = [part for side in (left, *others) for part in getattr(side, "elts", [side])]
        case ast.Dict(keys):
            parts = keys
        case ast.MatchValue(value):
            parts = [value]
        case _:
            return False
    return any(isinstance(part, ast.Constant) and part.value in METHODS for part in parts)


def multiplies_text(node):
    sides = (
        (node.left, node.right)
        if isinstance(getattr(node, "op", 0), ast.Mult) and isinstance(node, ast.BinOp)
        else ()
    )
    return any(
        isinstance(s, ast.JoinedStr) or isinstance(getattr(s, "value", 0), str) for s in sides
    )


def test_the_rules_find_what_they_forbid():
    source = (
        "from a import _b\nx._y\ngetattr(x, '_y')\nm == 'nuts'\nm in ('abc',)\n's' * many\nself._y"
    )
    example = {"example": ast.parse(source)}
    rules = (reaches_a_private_member, names_a_method, multiplies_text)
    assert [len(places(rule, example)) for rule in rules] == [3, 2, 1]


def test_no_folder_has_over_16_python_files():
    assert {k: n for k, n in Counter(path.parent for path in TREES).items() if n > 16} == {}


def test_private_members_are_reached_across_objects_in_ten_places_at_most():
    assert len(found := places(reaches_a_private_member)) <= 10, found


def test_only_inference_and_the_reader_of_old_runs_know_methods_by_name():
    outside = {p: t for p, t in TREES.items() if p.parts[0] != "inference" and p.stem != "format_1"}
    assert places(names_a_method, outside) == []


def test_no_text_is_multiplied_by_a_condition():
    assert places(multiplies_text) == []
