"""Names `pg_catalog` in our own SQL, so that it means the same under any `search_path`.

A curator's views need the source's own path, since the functions that they call look names up as
they run. That path may hold another `count`, `=` or `text`, even behind `pg_catalog`.

This reads only the SQL that DProvDB writes, which avoids the forms that look an operator up
without naming it: NULLIF, IS DISTINCT FROM, IN, BETWEEN, LIKE, USING and `CASE value WHEN`.
"""

import re

_TOKEN = re.compile(
    r"""--[^\n]*
      | (?P<literal>E'(?:[^'\\]++|\\.|'')*+' | '(?:[^']++|'')*+' | \d+(?:\.\d+)?(?:e[-+]?\d+)?)
      | (?P<name>"(?:[^"]|"")*+" | \w+)
      | (?P<operator>[<>=!~|^@\#&*/%]+ | ->>? | [-+])
      | (?P<mark>:: | \S)""",
    re.VERBOSE | re.DOTALL,
)

_COMPARISON, _OTHER, _SIGN = 1, 2, 6
_PRECEDENCE = dict.fromkeys(("=", "<>", "!=", "<", "<=", ">", ">="), _COMPARISON) | {
    "+": 3, "-": 3, "*": 4, "/": 4, "%": 4, "^": 5
}  # fmt: skip

# What follows one of these keywords starts a new expression.
_CLAUSES = {
    *("select", "distinct", "from", "join", "lateral", "on", "using", "where", "by", "sets"),
    *("having", "limit", "offset", "union", "except", "intersect", "values", "as", "materialized"),
    *("and", "or", "not", "in", "between", "like", "when", "then", "else"),
}
# These keywords carry on the operand before them.
_SUFFIXES = {"collate", "filter", "over", "within"}
# The grammar itself knows these functions and types.
_BUILT_IN = {
    *("any", "all", "array", "row", "exists", "cast", "extract", "position", "substring", "trim"),
    *("coalesce", "nullif", "least", "greatest", "normalize", "group"),
    *("smallint", "int", "integer", "bigint", "real", "boolean"),
}


def qualify(sql: str) -> str:
    """`OPERATOR(...)` has one precedence for all, so each right operand gets parentheses."""
    tokens = [(match.lastgroup, match[0]) for match in _TOKEN.finditer(sql) if match.lastgroup]
    words = [text.lower() if kind != "literal" else "" for kind, text in tokens] + [""] * 2
    written: list[str] = []
    # For each open bracket or CASE, the precedence of the operators whose operand is still open.
    levels: list[list[int]] = [[]]
    after_operand = False

    def close(precedence: int = 0) -> None:
        while levels[-1] and levels[-1][-1] >= precedence:
            levels[-1].pop()
            written.append(")")

    for i, (kind, text) in enumerate(tokens):
        before, word, after = words[i - 1 : i + 2] if i else ("", *words[:2])
        ends_operand = word in (")", "]") or kind in ("literal", "name")
        if word == "*" and after in ("from", ",", ")"):
            ends_operand = True
        elif kind == "operator" and before == "using":  # of an ORDER BY
            text, ends_operand = f"OPERATOR(pg_catalog.{word})", True
        elif kind == "operator" and after_operand:
            close(precedence := _PRECEDENCE.get(word, _OTHER))
            text = f"OPERATOR(pg_catalog.{word})"
            if after not in ("any", "all"):
                levels[-1].append(precedence)
                text += " ("
        elif kind == "operator":  # a sign, which is part of a number that has no cast
            if tokens[i + 1][0] != "literal" or words[i + 2] == "::":
                levels[-1].append(_SIGN)
                text = f"(OPERATOR(pg_catalog.{word})"
        elif word in ("(", "[", "case"):
            levels.append([])
            ends_operand = False
        elif word in (")", "]", "end"):
            close()
            levels.pop()
        elif word in _SUFFIXES:
            ends_operand = False
        elif word == "," or word in _CLAUSES or (kind == "name" and after_operand):
            close()
            ends_operand = word != "," and word not in _CLAUSES
        elif kind == "name" and _is_looked_up(before, word, after):
            text = f"pg_catalog.{text}"
        written.append(text)
        after_operand = ends_operand
    close()
    return " ".join(written)


def _is_looked_up(before: str, name: str, after: str) -> bool:
    """Whether it is a type, a collation or a function, with no schema."""
    if name in _BUILT_IN or "." in (before, after):
        return False
    return before in ("::", "collate") or (after == "(" and before != "as")
