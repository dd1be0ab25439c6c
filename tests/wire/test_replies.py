import struct

from dprovdb.errors import BadSyntax
from dprovdb.wire import replies
from tests.wire.frontend import fields, message, split


def test_row_description():
    field = replies.Field("é", 2**32 - 1, 8, table=7, column=-2)
    body = b"\0\1\xe9\0" + struct.pack("!IhIhih", 7, -2, 2**32 - 1, 8, -1, 1)
    assert replies.row_description([field], [1], "latin-1") == message(b"T", body)


def test_rows_keep_null_apart_from_empty():
    row = replies.data_row([b"ab", None, b""])
    assert row == message(b"D", b"\0\3\0\0\0\2ab\xff\xff\xff\xff\0\0\0\0")
    assert replies.row_values(row) == [b"ab", None, b""]
    assert replies.row_values(replies.data_row([])) == []


def test_small_messages():
    assert replies.parameter_description([23]) == message(b"t", b"\0\1\0\0\0\x17")
    assert replies.command_complete("SELECT 1") == message(b"C", b"SELECT 1\0")
    assert replies.parameter_status("a", "b") == message(b"S", b"a\0b\0")
    assert replies.ready_for_query(b"T") == message(b"Z", b"T")
    assert replies.copy_out_response(True, 2) == message(b"H", b"\1\0\2\0\1\0\1")
    assert replies.copy_data(b"1\n") == message(b"d", b"1\n")


def test_an_error_carries_its_fields():
    [(kind, body)] = split(replies.error_response(BadSyntax("m", hint="h", detail="d", position=3)))
    assert kind == b"E"
    assert fields(body) == dict(zip("SVCMDHP", ["ERROR", "ERROR", "42601", *"mdh3"], strict=True))


def test_a_notice_never_fails_to_encode():
    [(kind, body)] = split(replies.notice_response("ε\0\ud800 spent", codec="ascii"))
    assert kind == b"N"
    assert fields(body) == {"S": "NOTICE", "V": "NOTICE", "C": "00000", "M": "??? spent"}
