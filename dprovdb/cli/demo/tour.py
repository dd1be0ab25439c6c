"""The demo's tours. Each talks to the running proxy as any client would."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import partial

import psycopg
from rich import box
from rich.console import Console
from rich.padding import Padding
from rich.table import Table

_THIRTIES = "SELECT count(*) FROM adult WHERE age BETWEEN 30 AND 39"
_TABLE_TOTAL = "SELECT epsilon_spent FROM dprovdb.budget WHERE analyst IS NULL"

Steps = Sequence[tuple[str, Sequence[tuple[str, str]]]]  # a point, and who asks what to make it

ADULT: Steps = [
    (
        "Alice, of privilege 10, states an accuracy. She gets a noisy answer, and pays for it.",
        [("alice", "SET dprovdb.error = 20"), ("alice", _THIRTIES)],
    ),
    (
        "Her next question is free: the noisy histogram that she bought answers it too.",
        [("alice", "SELECT count(*) FROM adult WHERE age BETWEEN 50 AND 59")],
    ),
    (
        "Bob, of privilege 4, costs the table nothing more, even if the two pool their answers.",
        [("curator", _TABLE_TOTAL), ("bob", _THIRTIES), ("curator", _TABLE_TOTAL)],
    ),
    (
        "Bob asks for more accuracy than his limit allows, and is told what he can have.",
        [("bob", "SET dprovdb.error = 1"), ("bob", _THIRTIES)],
    ),
    (
        "The provenance table shows the curator what each analyst has learned of each view.",
        [
            ("curator", "SELECT * FROM dprovdb.provenance"),
            ("curator", "SELECT * FROM dprovdb.budget"),
        ],
    ),
]

_BY_SEGMENT = "SELECT segment, count(*) FROM shop.customers GROUP BY 1 ORDER BY 2 DESC"

SHOP: Steps = [
    (
        "No bound or cap is declared. Alice's first answer learns how much one customer may add.",
        [("alice", "SELECT sum(amount) FROM shop.payments")],
    ),
    (
        "No list of values is declared either. A group is shown if enough customers are in it.",
        [("alice", _BY_SEGMENT)],
    ),
    (
        "Asking again is free, and gives the same answer, so the noise cannot be averaged away.",
        [("alice", _BY_SEGMENT)],
    ),
    (
        "Each statement spent as little as it could for a 5% error. Most of her budget is left.",
        [("alice", "SELECT * FROM dprovdb.budget")],
    ),
]


def tour(console: Console, steps: Steps, urls: Mapping[str, str]) -> None:
    with ExitStack() as stack:
        connections = {
            user: stack.enter_context(psycopg.connect(url, autocommit=True, sslmode="disable"))
            for user, url in urls.items()
        }
        for connection in connections.values():
            connection.add_notice_handler(partial(_show_notice, console))
        for number, (point, statements) in enumerate(steps, 1):
            console.print(f"\n{number}. {point}", style="bold")
            for user, sql in statements:
                console.print(f"   {user}=> {sql};", style="cyan")
                try:
                    _show(console, connections[user].execute(sql.encode()))
                except psycopg.errors.ConfigurationLimitExceeded as refusal:
                    console.print(f"   ERROR:  {refusal.diag.message_primary}", style="red")
                    console.print(f"   HINT:  {refusal.diag.message_hint}", style="red")


def _show_notice(console: Console, notice: psycopg.errors.Diagnostic) -> None:
    console.print(f"   {notice.severity}:  {notice.message_primary}", style="yellow")
    if notice.message_detail:
        console.print(f"   DETAIL:  {notice.message_detail}", style="yellow")


def _show(console: Console, cursor: psycopg.Cursor[tuple[object, ...]]) -> None:
    if cursor.description is None:
        return
    table = Table(
        *(column.name for column in cursor.description), box=box.SIMPLE_HEAD, show_edge=False
    )
    for row in cursor:
        table.add_row(
            *(f"{v:.4g}" if isinstance(v, float) else "" if v is None else str(v) for v in row)
        )
    console.print(Padding(table, (0, 0, 0, 3), expand=False))
