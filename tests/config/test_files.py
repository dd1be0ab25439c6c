"""Files as people save them."""

import pytest

from dprovdb.config import load
from dprovdb.errors import ConfigError


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_encodings(file, encoding, mark, newline):
    text = file.text.replace("alice", "zoë").replace("Male", "Mâle")
    config = file.load_bytes((mark + text.replace("\n", newline)).encode(encoding))
    assert config == file.load(file.text, text)
    assert "zoë" in config.analysts
    assert config.problem(("tables",), "").line == 9


def test_a_code_page_is_named(file):
    with pytest.raises(ConfigError, match=r":13: .*Windows code page.*save the file as UTF-8"):
        file.load_bytes(file.text.replace("Male", "Mâle").encode("cp1252"))


def test_configurations_compare_by_meaning(file):
    assert file.load() == file.load("source", "# A comment\n\nsource")
    assert file.load() != file.load("epsilon: 2", "epsilon: 3")


def test_anchors_and_merges(file):
    lines = """\
      a: &a {min: 0, max: 10}
      b: &b {min: 5, max: 50, step: 5}
      same: *a
      own_wins: {max: 20, <<: *a}
      first_wins: {<<: [*a, *b]}
"""
    columns = file.load(add=lines).tables["adult"].columns
    assert columns["same"] == columns["a"]
    assert columns["own_wins"] == file.column("{min: 0, max: 20}")
    assert columns["first_wins"] == file.column("{min: 0, max: 10, step: 5}")


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("  epsilon", "\tepsilon", 4, "tab"),
        ("epsilon: 2", "epsilon:\t2", 4, "tab"),
        ("source: ", "source:\u00a0", 1, "no-break space"),
        ("  epsilon", "\u00a0\u00a0epsilon", 4, "no-break space"),
        ("source", "```yaml\nsource", 1, "Markdown"),
        ("./state", "./st\x1bate", 2, "control character"),
        ("./state", "'./state", 2, "quote"),
        ("./state", '"C:\\Users"', 2, "backslash"),
        ("state: ", "state ", 2, "key: value"),
        ("    password", "   password", 8, "indentation"),
        ("max: 90}", "max: 90", 12, "{"),
        ("max: 90", "max: ${OLDEST}", 12, "needs quotes"),
        ("tables:", "---\ntables:", 9, "second YAML document"),
        ("./state", "!!python/name:os.getcwd ''", 2, "tag"),
        ("./state", "&a [*a]", 2, "contains it"),
        ("./state", "&a {<<: *a}", 2, "contains it"),
        ("epsilon: 2", "<<: 2", 4, "merges mappings"),
        ("epsilon: 2", "[a]: 2", 4, "plain text"),
    ],
)
def test_syntax(file, old, new, line, cause):
    problems = file.error(old, new).problems
    assert any(problem.line == line and cause in problem.message for problem in problems), problems


@pytest.mark.parametrize("text", ["", "\n\n", "# Nothing yet\n", "---\n", "\ufeff"])
def test_an_empty_file(file, text):
    assert "empty" in file.problem(file.text, text).message


@pytest.mark.parametrize("depth", [100, 2000])
def test_deep_nesting(file, depth):
    assert "nested" in file.problem("./state", "[" * depth + "]" * depth).message


@pytest.mark.parametrize("shape", ["[{}]", "{{<<: [{}]}}"])
def test_aliases_cannot_expand_without_bound(file, shape):
    lines = ["a0: &a0 {x: y}"]
    for level in range(1, 12):
        lines.append(f"a{level}: &a{level} " + shape.format(", ".join([f"*a{level - 1}"] * 9)))
    assert "aliases" in file.problem(add="\n".join(lines)).message


@pytest.mark.parametrize("name", ["missing.yaml", "."])
def test_an_unreadable_file(tmp_path, name):
    with pytest.raises(ConfigError, match="cannot read the file"):
        load(tmp_path / name)
