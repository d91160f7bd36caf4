"""What to tell someone whose expression does not parse."""

import re

from lark import Lark, UnexpectedInput, UnexpectedToken

from sketchlib.display import printable
from sketchlib.expressions.quoting import BARE, KEYWORDS, PART, QUOTED

_CONTEXT = 50
_WORDS = {
    "VALUE": "a value",
    "DAY": "a day (YYYY-MM-DD)",
    "WORD": "a set such as country = SE",
    "EQUAL": "=",
    "_IN": "IN",
    "LPAR": "(",
    "_AND": "AND",
    "_OR": "OR",
    "COMMA": "a comma",
    "RPAR": ")",
    "$END": "the end",
}
_OPERATORS = {"&": "AND", "|": "OR", "~": "NOT", "!": "NOT", "-": "AND NOT"}
_LAST_WORD = re.compile(rf"""((?:"[^"]*"|{BARE}|\+)+)\s*$""")
_NEGATED = re.compile(r"!=|<>|NOT\s+IN\b", re.IGNORECASE)
_OPERAND = re.compile(rf"\s*(\([^()]*\)|(?:{PART}|\+)+)")


def explain(parser: Lark, text: str, error: UnexpectedInput) -> str:
    """Say what is wrong, where, and how to put it right."""
    if not text.strip():
        return "the expression is empty; write one such as: country = SE AND NOT device = ios"
    at_end = isinstance(error, UnexpectedToken) and error.token.type == "$END"
    position = len(text) if at_end else error.pos_in_stream or 0
    before, rest = text[max(0, position - 200) : position], text[position:]
    # The failed parser has acted on the bad token, so the good part is read again.
    replay = parser.parse_interactive(text[:position])
    replay.exhaust_lexer()
    expected = replay.accepts()
    problem = _known_mistake(before, rest, expected) or _mismatch(rest, expected)
    lead = ("..." if position > _CONTEXT else "") + printable(before[-_CONTEXT:])
    tail = printable(rest[:_CONTEXT]) + ("..." if len(rest) > _CONTEXT else "")
    return (
        f"syntax error at character {position + 1}: {problem}\n  {lead}{tail}\n  {' ' * len(lead)}^"
    )


def _known_mistake(before: str, rest: str, expected: set[str]) -> str | None:
    last = _LAST_WORD.search(before)
    word = printable(last[1]) if last else ""
    if "EQUAL" in expected and (negated := _NEGATED.match(rest)):
        return _two_meanings(word, negated[0], rest[negated.end() :])
    if rest[:1] in ("'", '"') and not re.match(QUOTED, rest):
        return "this quote is never closed; double a quote that is part of a name: 'O''Hare'"
    if "WORD" in expected and rest.startswith("'"):
        return 'single quotes are for values; put a dimension in double quotes: "my column" = 1'
    if rest.startswith("=") and "VALUE" in expected:
        return "write = once"
    if rest.startswith("=") and word.upper() in KEYWORDS:
        return f'a dimension named like a keyword needs double quotes: "{word}"'
    if keyword := re.match(rf"({'|'.join(KEYWORDS)})\s*=", rest, re.IGNORECASE):
        return f'a dimension named like a keyword needs double quotes: "{keyword[1]}"'
    if rest.startswith(("<", ">")):
        return "sets have no order to compare by; list the values: dimension IN (1, 2, 3)"
    if rest[:1] in _OPERATORS and "VALUE" not in expected:
        return f"write {_OPERATORS[rest[0]]} for {rest[0]}, or quote the name it is part of"
    if rest[:6].upper() == "DURING" and "_AND" in expected:
        return "a term takes one DURING; for two ranges, repeat the term and join with OR"
    if rest.startswith(")") and "$END" in expected:
        return "this parenthesis closes nothing"
    if rest.startswith("+") and "_AND" in expected:
        return "write a crossed name with no spaces around the +: country+device = SE+ios"
    return None


def _mismatch(rest: str, expected: set[str]) -> str:
    wanted = [words for token, words in _WORDS.items() if token in expected]
    if "WORD" in expected:
        wanted = wanted[:1]
    found = re.match(rf"{PART}|[\s\S]", rest)
    listed = " or ".join(filter(None, [", ".join(wanted[:-1]), wanted[-1]]))
    if not found:
        return f"expected {listed}, but the expression ends"
    hint = ""
    if re.match(BARE, rest) and "EQUAL" in expected:
        hint = '; a dimension with spaces needs double quotes: "my column"'
    elif re.match(BARE, rest) and expected & {"_DURING", "COMMA"}:
        hint = "; a value with spaces needs quotes: 'United Kingdom'"
    return f"expected {listed}, but found {found[0][:_CONTEXT]!r}{hint}"


def _two_meanings(dimension: str, operator: str, rest: str) -> str:
    operand = _OPERAND.match(rest[:200])
    value = printable(operand[1]) if operand else "..."
    term = f"{dimension} {'IN' if value.startswith('(') else '='} {value}"
    return two_meanings(" ".join(operator.split()), term, f"{dimension} IN (the other values)")


def two_meanings(operator: str, term: str, others: str) -> str:
    return (
        f"{operator} has two meanings, since one ID can be seen with several values. "
        f"For IDs never seen with it, write: NOT {term}. "
        f"For IDs seen with some other value, write: {others}"
    )
