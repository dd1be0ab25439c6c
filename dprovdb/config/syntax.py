"""Text as YAML nodes, with syntax errors reworded.

PyYAML's own messages quote the file, and so could quote a password. None is passed on whole.
"""

import re

import yaml

from dprovdb.errors import ConfigError, Problem

QUOTE_IT = "put the value in single quotes"
NO_BREAK_SPACES = ("\u00a0", "\u202f")
USE_PLAIN_SPACES = "there is a no-break space on this line; use plain spaces"
_PASTED_SPACE = re.compile(f"(^ *|:)[{''.join(NO_BREAK_SPACES)}]", re.MULTILINE)

# The start of PyYAML's message, and ours.
_CAUSES = {
    "found undefined alias": f"no anchor matches this alias; if the * is text, {QUOTE_IT}",
    "second occurrence": "an anchor of this name is already defined",
    "but found another document": "a second YAML document starts here; keep only one",
    "found character": f"a value starts with a character that YAML reserves; {QUOTE_IT}",
    "mapping values are not allowed": (
        "a colon is out of place; check the indentation and the colons here and on the line "
        f"above, or {QUOTE_IT}"
    ),
    "expected <block end>": (
        f"the indentation does not line up, or a value goes on past its end; if so, {QUOTE_IT}"
    ),
}
# Mistakes that PyYAML notices only further on, by what it was reading when it did.
_UNFINISHED = {
    "while scanning a simple key": "expected `key: value`, with a space after the colon",
    "while scanning a quoted scalar": "a quote opens here and never closes",
    "while scanning a double-quoted scalar": f"a backslash starts an escape here; {QUOTE_IT}",
    "while parsing a flow mapping": "the { that opens here lacks a comma, a quote or its }",
    "while parsing a flow sequence": "the [ that opens here lacks a comma, a quote or its ]",
}


def compose(path: str, text: str) -> yaml.Node | None:
    """The document's root, with every scalar still as it was typed."""
    try:
        root: yaml.Node | None = yaml.compose(text, Loader=yaml.SafeLoader)
        return root
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        problem = Problem("", "there is a control character on this line; remove it", line)
    except yaml.MarkedYAMLError as error:
        problem = _reword(error, text)
    except RecursionError:
        problem = Problem("", "the file is nested too deeply")
    except (ValueError, OverflowError):  # PyYAML calls chr() on any \U escape
        problem = Problem("", f"a backslash starts an escape that is no character; {QUOTE_IT}")
    raise ConfigError(path, [problem])


def _reword(error: yaml.MarkedYAMLError, text: str) -> Problem:
    assert error.problem_mark is not None
    at, line = error.problem_mark.index, error.problem_mark.line + 1
    if text.startswith("\t", at):
        return Problem("", "YAML does not allow a tab here; use spaces", line)
    if text[at - 1 : at + 1] == "${":
        return Problem("", 'inside { } or [ ], a variable needs quotes: "${NAME}"', line)
    if text.startswith("```", at):
        return Problem("", "this line is a Markdown code fence; remove it", line)
    # YAML takes a no-break space for a letter, and stumbles on the same line or a later one.
    if pasted := _PASTED_SPACE.search(text, 0, at):
        return Problem("", USE_PLAIN_SPACES, text.count("\n", 0, pasted.start()) + 1)
    if error.context in _UNFINISHED and error.context_mark is not None:
        return Problem("", _UNFINISHED[error.context], error.context_mark.line + 1)
    for start, message in _CAUSES.items():
        if (error.problem or "").startswith(start):
            return Problem("", message, line)
    return Problem("", f"this is not valid YAML; check the brackets, or {QUOTE_IT}", line)
