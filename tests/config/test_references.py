"""Lists of columns, composite references, chains and settings, as the file spells them."""

import pytest

from dprovdb.config.people import chains
from dprovdb.errors import ConfigError
from dprovdb.state.registration import privacy_settings

TEXT = """\
source: postgresql://reader@db/shop
state: ./state
privacy: {epsilon: 2, unit: people.id}
analysts:
  alice: {privilege: 10, password: hunter2}
tables:
  people:
    references: {address_id: addresses.id}
    columns: [age]
  addresses: {columns: [postcode]}
  orders:
    references: {person_id: people.id}
    columns:
      - kind
      - placed
  cards:
    references: {person_id: people.id}
    columns: []
  payments:
    references:
      (a, b): orders(x, y)
      card_id: cards.id
    columns: [amount]
"""


@pytest.fixture
def load(file):
    def changed(old="", new=""):
        assert old in TEXT
        return file.load_bytes(TEXT.replace(old, new, 1).encode())

    return changed


def test_a_list_is_as_many_open_columns(load):
    assert load() == load("[age]", "{age: {}}") == load("[age]", "{age: }")


@pytest.mark.parametrize(
    "written",
    ["(a,b): orders(x,y)", "( a , b ): public.orders ( x , y )", '"(a, b)": "orders(x, y)"'],
)
def test_a_composite_reference_may_be_spaced_and_quoted(load, written):
    first, _ = load("(a, b): orders(x, y)", written).references("payments").values()
    assert first == (("a", "b"), "orders", ("x", "y"))


@pytest.mark.parametrize(
    ("written", "column", "key"),
    [("a: orders(x)", "a", "x"), ("(a): orders(x)", "a", "x"), ("(a): orders.no (x)", "(a)", "no (x)")],
)  # fmt: skip
def test_one_column_with_parentheses(load, written, column, key):
    first, _ = load("(a, b): orders(x, y)", written).references("payments").values()
    assert first.pairs == [(column, key)]


@pytest.mark.parametrize(
    ("old", "new", "line", "says"),
    [
        ("- placed", "- kind", 15, "listed twice; it is already on line 14"),
        ("- placed", "- placed: {min: 0, max: 1}", 15, "names alone"),
        ("- placed", "-", 15, "a column's name"),
        ("- placed", "- " + "x" * 64, 15, "63 bytes"),
        ("[age]", "age, sex", 9, "a list of names"),
        ("orders(x, y)", "orders(x)", 21, "2 on the left and 1"),
        ("orders(x, y)", "orders(x, x)", 21, "twice"),
        ("orders(x, y)", "orders(x, )", 21, "table(x, y)"),
        ("orders(x, y)", "orders(x, y", 21, "table(x, y)"),
        ("orders(x, y)", "order(x, y)", 21, "did you mean `orders`"),
        ("(a, b):", "a, b:", 21, "table(x, y)"),
        ("card_id: cards.id", "(a,b): cards(x, y)", 22, "keep one"),
        ("{address_id: addresses.id}", "{(a, b): addresses(x, y)}", 8, "a line of its own"),
        ("{address_id: addresses.id}", "{}", 10, "no path"),
        ("{columns: [postcode]}", "{columns: [postcode], max_rows: 2}", 10, "a chain"),
        ("tables:", "views: {v: {table: addresses, columns: [postcode]}}\ntables:", 6, "no chain"),
        ("tables:", "views: {v: {table: orders, columns: [kind]}}\ntables:", 6, "max_rows"),
        ("tables:", "views: {v: {table: people, columns: [aeg]}}\ntables:", 6, "`age`"),
        ("tables:", "settings: {error: [1]}\ntables:", 6, "expected text"),
    ],
)  # fmt: skip
def test_mistakes_have_their_line(load, old, new, line, says):
    with pytest.raises(ConfigError) as error:
        load(old, new)
    assert any(each.line == line and says in each.message for each in error.value.problems)


def test_the_shortest_chain_decides_and_then_the_first_listed(load):
    both = "(a, b): orders(x, y)\n      card_id: cards.id"
    swapped = load(both, "card_id: cards.id\n      (a, b): orders(x, y)")
    direct = load(both, f"{both}\n      person_id: people.id")
    ways = [[each.table for each in chains(c)["payments"]] for c in (load(), swapped, direct)]
    assert ways == [["orders", "people"], ["cards", "people"], ["people"]]
    assert privacy_settings(swapped) != privacy_settings(load())


def test_settings_are_text_and_no_part_of_what_proxies_compare(load):
    config = load("hunter2}", "hunter2, settings: {error: 5}}\nsettings: {relative_error: 0.050}")
    assert config.settings == {"relative_error": "0.050"}
    assert config.analysts["alice"].settings == {"error": "5"}
    assert privacy_settings(config) == privacy_settings(load())
