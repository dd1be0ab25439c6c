"""Numbers that the proxy writes itself are those that PostgreSQL would write."""

from hypothesis import given, settings
from hypothesis import strategies as st

from dprovdb.fastpath.direct import Direct, Shown, direct_rows
from dprovdb.wire.replies import row_values

FLOATS = st.floats(allow_nan=False) | st.floats(-1e4, 1e4).map(lambda x: round(x, 3))
KINDS = st.sampled_from([("float8", None), *(("numeric", places) for places in (None, 0, 2, 30))])


def test_floats_and_decimals_in_text_and_binary(source):
    written = []

    @settings(max_examples=600)
    @given(FLOATS, KINDS, st.integers(0, 1))
    def check(number, kind, binary):
        (type, places), text = kind, repr(number + 0.0)
        direct = Direct([Shown(1, type, places)], [], slice(None))
        if (rows := direct_rows(direct, [["0"], [text]], None, [binary])) is None:
            assert abs(number) >= 1e15
            return
        value = f"$1::{type}" if places is None else f"round($1::{type}, {places})"
        result = connection.pgconn.exec_params(
            f"SELECT {value}".encode(), [text.encode()], result_format=binary
        )
        assert row_values(rows[0]) == [result.get_value(0, 0)]
        written.append(number)

    with source.connect() as connection:
        check()
    assert len(written) > 300
