"""Random Boolean expressions, and their meaning in plain Python."""

from hypothesis import strategies as st

from sketchlib.expressions.tree import And, Name, Not, leaves

NAMES = "abcde"


def holds(tree, known):
    """True, False, or None while the memberships that are `known` leave it open."""
    if isinstance(tree, Name):
        return known.get(tree.name)
    if isinstance(tree, Not):
        inner = holds(tree.operand, known)
        return None if inner is None else not inner
    deciding = not isinstance(tree, And)
    values = [holds(operand, known) for operand in tree.operands]
    return deciding if deciding in values else None if None in values else not deciding


def members(tree, sets):
    everyone = set().union(*sets.values())
    return {x for x in everyone if holds(tree, {name: x in ids for name, ids in sets.items()})}


def names_in(tree):
    return {leaf.name for leaf in leaves(tree)}


def _combined(trees):
    operators = st.sampled_from([Name.__and__, Name.__or__, Name.__sub__])
    return st.builds(lambda operator, x, y: operator(x, y), operators, trees, trees)


trees = st.recursive(st.sampled_from([Name(name) for name in NAMES]), _combined, max_leaves=7)
