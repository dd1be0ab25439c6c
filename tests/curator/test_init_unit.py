"""`dprovdb init --unit`: a draft that serves with no edit."""

import re

import pytest
import yaml

from tests.support.source import ROOT, example

AWKWARD = r"""
CREATE TYPE mood AS ENUM ('sad', 'glad');
CREATE TYPE pair AS (a int, b int);
CREATE TABLE countries (code text PRIMARY KEY, name text, outline polygon, centre pair);
CREATE TABLE addresses (
    id int PRIMARY KEY, street text, postcode text, country text REFERENCES countries,
    moved_from int REFERENCES addresses);
CREATE TABLE users (
    id int PRIMARY KEY, name text, "lastName" text, "eMail" text, phone_number text,
    password_hash text, api_key text, ssn bigint, email boolean, password_changed date,
    plan_name text, mood mood, tags text[], settings jsonb, "null" int, "${HOME}: #" int,
    referred_by int REFERENCES users, home int REFERENCES addresses, last_order int);
CREATE TABLE products (id int PRIMARY KEY, name text, added_by int REFERENCES users, token text);
CREATE TABLE product_reviews (product_id int REFERENCES products, user_id int REFERENCES users);
CREATE TABLE orders (
    id int PRIMARY KEY, approved_by int REFERENCES users, user_id int REFERENCES users,
    product_id int REFERENCES products, replaces int REFERENCES orders, invoice_id int,
    billing int REFERENCES addresses, shipping int REFERENCES addresses);
CREATE TABLE invoices (id int PRIMARY KEY, order_id int REFERENCES orders);
ALTER TABLE users ADD FOREIGN KEY (last_order) REFERENCES orders;
ALTER TABLE orders ADD FOREIGN KEY (invoice_id) REFERENCES invoices;
CREATE TABLE transfers (payee int REFERENCES users, payer int REFERENCES users, amount numeric);
CREATE TABLE gifts (recipient_id int REFERENCES users, order_id int REFERENCES orders);
CREATE TABLE posts (id int PRIMARY KEY, user_id int REFERENCES users);
CREATE TABLE likes (post_id int REFERENCES posts, user_id int REFERENCES users);
CREATE TABLE offers (id int PRIMARY KEY, seller_id int REFERENCES users);
CREATE TABLE bids (offer_id int REFERENCES offers, buyer_id int REFERENCES users);
CREATE TABLE "Odd: #1" ("a b" int, "n" int, user_id int REFERENCES users, PRIMARY KEY ("a b", n));
CREATE TABLE parts ("x: y" int, n int, FOREIGN KEY ("x: y", n) REFERENCES "Odd: #1");
CREATE TABLE depots (id int PRIMARY KEY, name text, address_id int REFERENCES addresses);
CREATE TABLE address_notes (address_id int REFERENCES addresses, note text);
CREATE TABLE clicks (user_id int, page text);
CREATE TABLE badges (code text COLLATE "C" PRIMARY KEY, user_id int REFERENCES users);
CREATE TABLE scans (code text COLLATE "POSIX" REFERENCES badges);
CREATE TABLE "a.b" (user_id int REFERENCES users);
"""


@pytest.fixture(scope="module")
def awkward(source, database):
    return source.url(database(AWKWARD))


@pytest.fixture
def drafted(cli, tmp_path, monkeypatch):
    """The draft's tables, its text and the closing message, once `check` has passed it."""

    def drafted(url, *options):
        ran = cli("init", url, *options)
        assert ran.code == 0, ran.err
        monkeypatch.setenv("DPROVDB_SOURCE", url)
        monkeypatch.setenv("ALICE_PASSWORD", "alice")
        (tmp_path / "draft.yaml").write_text(ran.out, encoding="utf-8")
        checked = cli("check", tmp_path / "draft.yaml")
        assert checked.code == 0, checked.err
        return yaml.safe_load(ran.out)["tables"], ran.out, ran.err

    return drafted


def references(tables):
    return {key: table.get("references", {}) for key, table in tables.items()}


def test_the_shop_gets_the_references_of_its_example(drafted, open_shop):
    public = ["--public=shop.product*", "--public=shop.c*ies", "--public=shop.stores"]
    tables, text, message = drafted(open_shop["source"], "--unit", "shop.customers.id", *public)
    assert references(tables) == references(open_shop["tables"])
    for key, table in open_shop["tables"].items():
        assert ("public" in tables[key]) == ("public" in table)
        assert tables[key].get("columns", []) == [
            c for c in table.get("columns", []) if c != "email"
        ]
    assert "# referred_by is no reference: it points at another person" in text
    assert "DPROVDB_SOURCE" in message and "ALICE_PASSWORD" in message
    assert open_shop["source"] not in text


def test_an_awkward_schema_keeps_each_row_one_persons(drafted, awkward):
    public = ("--public=products", "--public=product*", "--public=depots", "--public=count*")
    tables, text, message = drafted(awkward, "--unit", "public.users.id", *public)
    assert {key: list(each) for key, each in references(tables).items()} == {
        "users": ["home"],
        "orders": ["user_id", "product_id", "billing", "shipping"],
        "invoices": ["order_id"],
        "transfers": ["payer"],
        "gifts": ["order_id"],
        "posts": ["user_id"],
        "badges": ["user_id"],
        "likes": ["user_id"],
        "offers": ["seller_id"],
        "bids": ["buyer_id"],
        "product_reviews": ["user_id", "product_id"],
        "Odd: #1": ["user_id"],
        "parts": ["(x: y, n)"],
        "addresses": ["country"],
        "countries": [],
        "depots": [],
        "products": [],
    }
    assert set(re.findall(r"# (\w+) is no reference: it ", text)) == {
        *("referred_by", "last_order", "approved_by", "replaces", "invoice_id", "payee"),
        *("recipient_id", "post_id", "offer_id", "moved_from", "added_by", "address_id"),
    }
    assert "# payee is no reference: it may point at another person than payer does" in text
    assert dict(re.findall(r"# (\S+) is left out: (.*)", text)) == {
        "public.a.b": "its name cannot be configured",
        "scans": "its key code cannot be joined to badges; check the names, types, collations and grants of both",
        "address_notes": "nothing connects it to the person",
        "clicks": "nothing connects it to the person; perhaps `references: {user_id: users.id}` would",
    }

    kept = ["email", "password_changed", "plan_name", "mood", "null", "$${HOME}: #"]
    assert tables["users"]["columns"] == kept
    assert {key: table["columns"] for key, table in tables.items() if table.get("public")} == {
        "countries": ["code", "name", "outline"],
        "depots": ["id", "name"],
        "products": ["id", "name"],
    }
    assert "no pattern makes them public: product_reviews." in message
    assert "products points at people's rows" in message


def test_without_foreign_keys_the_references_are_guessed(drafted, source, database):
    url = source.url(database((ROOT / "dprovdb/cli/demo/tpch.sql").read_text()))
    tables, _, message = drafted(url, "--unit", "customer.c_custkey", "--public", "*")
    assert references(tables) == references(example("tpch")["tables"])
    protected = [key for key, table in tables.items() if "public" not in table]
    assert protected == ["customer", "orders", "lineitem"] and "guesses" in message
    assert "max_rows" not in tables["customer"]


def test_a_unit_that_may_repeat_keeps_more_than_one_row(drafted, awkward):
    tables, _, _ = drafted(awkward, "--unit", "clicks.user_id")
    assert tables == {"clicks": {"max_rows": 100, "columns": ["page"]}}


def test_a_unit_that_is_a_foreign_key_stands_for_its_target(cli, awkward):
    assert "unit: users.id " in cli("init", awkward, "--unit", "orders.user_id").out


def test_named_tables_are_drafted_with_the_persons(cli, awkward):
    ran = cli("init", awkward, "--unit", "users.id", "--table", "posts", "--public", "countries")
    assert list(yaml.safe_load(ran.out)["tables"]) == ["users", "posts", "countries"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--unit users", "takes TABLE.COLUMN"),
        ("--unit public.users", "takes TABLE.COLUMN"),
        ("--unit user.id", "The nearest is `users`"),
        ("--unit users.ID", "The nearest is `id`"),
        ("--unit users.settings", "jsonb is not supported"),
        ("--unit users.id --public users", "cannot be public"),
        ("--unit users.id --public depot", "The nearest is `depots`"),
        ("--unit users.id --public shop.prod*", "`shop.prod*` matches no table"),
        ("--unit users.id --from-data", "drop one of them"),
        ("--public products", "needs --unit"),
    ],
)
def test_mistakes_are_named(cli, awkward, options, message):
    ran = cli("init", awkward, *options.split())
    assert (ran.code, ran.out) == (2, "") and message in ran.err


def test_a_draft_without_the_person_mentions_the_option(cli, awkward):
    ran = cli("init", awkward, "--table", "clicks")
    assert "--unit" in ran.out and "--unit" in ran.err and "FILL_IN" in ran.out
