"""Text that sqlglot, left to itself, reads otherwise than PostgreSQL does."""

import subprocess
import sys

import pytest

from dprovdb.errors import BadSyntax
from dprovdb.sql.parse.lexer import tokens
from dprovdb.sql.parse.sorter import sort


@pytest.mark.parametrize(
    "pieces",
    [
        ["/*/* ' */ ; */", "a", "/* /* */* ' */", "b"],
        ["{", "#", "'a'", "#", "}", "{", "{", "a", "}", "}"],
        ["a\xa0b", " ", "\u2003", "\x1c", "$\xa0$ $\u2003$ $\xa0$"],
        ["E'a' -- '\n 'b\\'; c'", ",", "'a'\n'b\\'", " ", "'c'"],
        ["'--'", ",", "'/*;\n'", ",", '"--"', ",", "$a$ -- $$ ; $a$", "-- '"],
        ['U&"a""\\z"', " ", "UESCAPE", " ", "U&'\\'", ",", "x'zz'", ",", "b'2'"],
        ["a", " ", f"${'t' * 64}$ '; $t$ ${'t' * 64}$", ",", f"a${'t' * 64}$"],
        ["1_000", ",", "0x1F", ",", "1e+5", ",", "1.", ",", ".5", ",", "$1", ",", "a$1"],
        ["a", "<", "-", "1", "@", ">", "b", "#", "-", "c", "`", "d"],
        ["show", " ", "order", "  ", "by", ";", "fetch", " ", "double", "\n", "precision"],
    ],
)
def test_tokens(pieces):
    text = "".join(pieces)
    found = list(tokens(text))
    assert [token.text for token in found] == [piece for piece in pieces if piece.strip(" \n")]
    assert all(text[token.start : token.end] == token.text for token in found)


@pytest.mark.parametrize(
    ("text", "what", "position"),
    [
        ("SELECT 'a'\n'b", "quoted string", 8),
        ("SELECT E'a\\'", "quoted string", 8),
        ('SET ; SELECT "a', "quoted identifier", 14),
        ("SELECT $a$ $b$", "dollar-quoted string", 8),
        ("SELECT /*/**/", "/* comment", 8),
    ],
)
def test_what_does_not_end(text, what, position):
    with pytest.raises(BadSyntax) as caught:
        sort(text, 64)
    assert (caught.value.message, caught.value.position) == (f"unterminated {what}", position)


def test_a_message_is_split_by_the_dialect_that_it_sets():
    queries = ["SELECT 'a\\';' AS `;`", "SELECT 'a\\'"]
    text = f"SET dprovdb.dialect = mysql; {queries[0]} # ';\n; RESET dprovdb.dialect; {queries[1]};"
    assert [statement.text for statement in sort(text, 64)[1::2]] == queries


def test_help_does_not_wait_for_sqlglot():
    command = [sys.executable, "-X", "importtime", "-m", "dprovdb", "--help"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "click" in imports and "sqlglot" not in imports
