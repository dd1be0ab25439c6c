"""`${NAME}` in a value reads the environment, and `$${` stands for a literal `${`."""

import os
import re

_REFERENCE = re.compile(r"\$\$\{|\$\{(?:(?P<name>[A-Za-z_][A-Za-z0-9_]*)\})?")
_LITERAL = "write $${ for a literal ${"


def substitute(text: str, *, is_password: bool) -> str:
    """Replace each reference once: what a variable holds is never expanded again."""
    unset: list[str] = []

    def replace(match: re.Match[str]) -> str:
        if match[0] == "$${":
            return "${"
        name = match["name"]
        if name is None:
            raise ValueError(f"a variable is written ${{NAME}}; {_LITERAL}")
        if name not in os.environ and name not in unset:
            unset.append(name)
        # Under an ASCII locale, Python holds a variable's UTF-8 bytes as escapes.
        held = os.environ.get(name, "").encode(errors="surrogateescape")
        return held.decode(errors="surrogateescape")

    result = _REFERENCE.sub(replace, text)
    if not unset:
        return result
    if is_password and not _REFERENCE.fullmatch(text):  # the name may be part of the password
        raise ValueError(f"refers to an environment variable that is not set; {_LITERAL}")
    raise ValueError("; ".join(f"the environment variable {name} is not set" for name in unset))
