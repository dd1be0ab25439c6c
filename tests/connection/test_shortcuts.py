"""The shortcut for held counts gives what the general path gives, byte for byte."""

import random

import pytest

from dprovdb import config, startup
from dprovdb.connection.protocol import Connection
from dprovdb.curator.actions import refresh
from dprovdb.wire import messages
from tests.support.proxy import write_config

ODD_NUMBERS = ["-5", "0", "007", "30.5", "'30'", "NULL", "1e1", "999999999", "9999999999", "2000"]
DAYS = [
    "'2023-03-01'",
    "'2024-02-29'",
    "'2023-02-30'",
    "'2030-01-01'",
    "'1/2/2023'",
    "'2023-03-01 10:00'",
    "5",
]
SHAPES = {
    "adult WHERE age BETWEEN {} AND {}": "nn",
    "adult WHERE {} < age AND sex = {} /* 5 'x' */ AND age <= 60": "ns",
    "adult WHERE age >= {} AND education = 'HS-grad'": "n",
    "adult WHERE capital_gain < {}": "g",
    "adult WHERE age > {}": "n",
    "clinic.visits WHERE day <= {}": "d",
    "clinic.visits WHERE weight < {}": "g",
    "clinic.visits WHERE fee >= {} AND country = 'NO'": "g",
}  # fmt: skip
PURCHASES = [
    "adult GROUP BY age",
    "adult GROUP BY age, sex, education",
    "adult GROUP BY capital_gain / 2000",
    "clinic.visits GROUP BY day",
    "clinic.visits GROUP BY floor(weight / 5)",
    "clinic.visits GROUP BY floor(fee / 10), country",
]


def literal(chance, kind):
    if kind == "s":
        return chance.choice(["'Male'", "'Female'", "'male'", "'it''s'", "''", "3"])
    if kind == "d":
        return chance.choice(DAYS)
    usual = chance.randint(10, 95) if kind == "n" else chance.choice([20, 50, 53, 4000, 6000])
    return chance.choice(ODD_NUMBERS) if chance.random() < 0.25 else str(usual)


class Pair:
    """Two connections of one analyst. Only the first is ever offered the shortcut."""

    def __init__(self, service, user):
        self.quick, self.general = (Connection(service, user, {}) for _ in range(2))
        self.quick.greeting(), self.general.greeting()
        self.shortcuts = 0

    def send(self, *batch):
        """If the shortcut answers, the general path must then agree, and so find it free."""
        at_once = True
        ours = b""
        for message in batch:
            reply = self.quick.reply_now(message)
            at_once &= reply is not None or isinstance(message, messages.Parse)
            ours += b"".join(self.quick.reply(message)) if reply is None else reply
        theirs = b"".join(chunk for message in batch for chunk in self.general.reply(message))
        if at_once:
            assert ours == theirs, batch
            self.shortcuts += b"SELECT 1" in ours
        return ours

    def ask(self, sql):
        return self.send(messages.Query(sql.encode()))


@pytest.mark.parametrize("automatic", [True, False])
def test_it_agrees_across_odd_literals_settings_refreshes_and_reloads(source, tmp_path, automatic):
    privacy = {"epsilon": 1e6, "automatic_views": automatic}
    settings = config.load(write_config(tmp_path, source.url(), privacy=privacy))
    chance = random.Random(0)
    with startup.open_service(settings) as service:
        pairs = [Pair(service, "alice"), Pair(service, "bob")]
        for step in range(1200):
            pair = chance.choice(pairs)
            if step == 400:
                refresh(settings, None)
            if step == 800:
                startup.reconfigure(service, settings)
            if step % 400 == 20:
                for each, error in zip(pairs, (1, 3), strict=True):
                    for purchase in PURCHASES:
                        each.ask(f"/*+ error({error}) */ SELECT count(*) FROM {purchase}")
            if step % 25 == 0:
                pair.ask(
                    f"SET dprovdb.{chance.choice(['error = 50', 'error = 9', 'variance = 900', 'epsilon = 0.1'])}"
                )
            shape = chance.choice(list(SHAPES))
            values = [literal(chance, kind) for kind in SHAPES[shape]]
            if chance.random() < 0.7:
                pair.ask(f"SELECT count(*) FROM {shape.format(*values)};")
                continue
            text = f"SELECT count(*) FROM {shape.format('$1', '$2')}".encode()
            bound = tuple(None if v == "NULL" else v.strip("'").encode() for v in values)
            pair.send(
                messages.Parse(b"", text, ()),
                messages.Bind(b"", b"", (), bound, (chance.randint(0, 1),)),
                messages.Execute(b"", 0),
                messages.Sync(),
            )
        assert all(pair.shortcuts > 40 for pair in pairs)


def test_it_is_not_taken_in_a_failed_transaction_and_is_in_the_history(source, tmp_path):
    with startup.open_service(config.load(write_config(tmp_path, source.url()))) as service:
        pair, query = Pair(service, "alice"), "SELECT count(*) FROM adult WHERE age = {}"
        pair.ask(query.format(30)), pair.ask(query.format(31))
        assert pair.shortcuts == 1
        history = service.engine.books.ledger.history("alice")
        assert [event[2:4] for event in history[-2:]] == [(query.format(31), "free")] * 2
        pair.ask("BEGIN; SELECT 1 / 0")
        assert b"25P02" in pair.ask(query.format(32))
