import pytest

from tests.server.asking import analysts, ask


@pytest.mark.parametrize(
    ("mechanism", "expected"),
    [("vanilla", (1.1, 1.0, 2.1)), ("additive", (0.7, 0.7, 0.7)), ("lossless", (0.6, 0.7, 0.7))],
)
def test_the_papers_worked_example(serve, mechanism, expected, state):
    proxy = serve(
        state=state, privacy={"mechanism": mechanism}, analysts=analysts(alice=10, bob=10)
    )
    for analyst, epsilon in [("alice", 0.5), ("bob", 0.3), ("bob", 0.7), ("alice", 0.6)]:
        with proxy.connect(analyst) as connection:
            ask(connection, "SELECT count(*) FROM adult WHERE age = 40", epsilon=epsilon)
    spent = tuple(proxy.spent(analyst) for analyst in ("alice", "bob", None))
    assert spent == pytest.approx(expected, rel=0.005)
    assert all(ours <= theirs for ours, theirs in zip(spent, expected, strict=True))
