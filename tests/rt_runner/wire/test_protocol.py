import json

import pytest
from helpers import pdl, server, settings, trial
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from pdl import InputError
from rt_runner.plants.bridge_protocol import Kind, pack_numbers, parse_state, unpack
from rt_runner.safety.admission import check_columns
from rt_runner.service.client import LinkLost, connect
from rt_runner.wire.protocol import (
    MAX_PAYLOAD_BYTES,
    Refused,
    Request,
    decode,
    decode_request,
    encode,
    parse_object,
)
from rt_runner.wire.security import connected, is_local, make_keys, require_keys

GOOD = encode({"type": "fetch", "id": "a", "serial": 3})[0]
scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8)
fields = st.sampled_from([*Request.model_fields, "other"])
headers = st.one_of(
    st.binary(max_size=40),
    st.integers(0, len(GOOD)).map(lambda cut: GOOD[:cut]),
    st.dictionaries(fields, scalars | st.lists(scalars, max_size=2), max_size=2).map(
        lambda changes: json.dumps(json.loads(GOOD) | changes).encode()
    ),
)


@hypothesis_settings(max_examples=1000)
@given(headers, st.lists(st.binary(max_size=4), max_size=5))
def test_the_decoder_returns_a_valid_request_or_refuses(header, payloads):
    try:
        request, rest = decode_request([header, *payloads])
    except Refused as refusal:
        assert refusal.code in ("malformed", "version")
    else:
        assert request.protocol == 1 and rest == payloads and "/" not in (request.id or "")
        assert decode_request(encode(request.model_dump(), rest))[0] == request


@pytest.mark.slow
def test_bad_messages_are_refused_while_the_runner_keeps_serving(runner):
    prepare = encode({"type": "prepare", "id": "bad"})
    messages = [
        ("malformed", [b"\x80\x04pickle"]),
        ("malformed", [GOOD[:-5]]),
        ("malformed", [b"[" * 50_000]),
        ("malformed", prepare),
        ("malformed", encode({"type": "fetch", "id": "../lock"})),
        ("oversized", [b" " * 100_000]),
        ("oversized", [*prepare, b"", b"", bytes(MAX_PAYLOAD_BYTES + 1)]),
        ("version", encode({"protocol": 2, "type": "status"})),
        ("unknown", [GOOD]),
    ]
    with connected(runner, None) as socket:
        for code, frames in messages:
            socket.send_multipart(frames)
            assert socket.poll(20_000) and decode(socket.recv_multipart())[0]["code"] == code
        socket.send(bytes(2 * MAX_PAYLOAD_BYTES + 1))
        assert not socket.poll(300)
    with connect(runner) as client:
        client.request("prepare", [b"{}", b"{", b"PK"], id="cut")
        while (record := client.status("cut"))["phase"] == "preparing":
            pass
        assert record["phase"] == "refused"
    assert trial(runner, settings(changes={"course.spacings": [0.37]}))["outcome"] == "completed"


@pytest.mark.slow
def test_only_an_allowed_key_gets_an_answer(tmp_path):
    make_keys(tmp_path / "keys", "client")
    pdl(tmp_path, "keys", "keys", "--client", "former")
    (tmp_path / "keys/runner/allowed/former.key").unlink()
    assert (tmp_path / "keys/client/own.key_secret").stat().st_mode & 0o077 == 0
    assert "never replaced" in pdl(tmp_path, "keys", "keys", status=2).stderr
    with server(tmp_path, "pdl", "runner", "--keys", "keys/runner") as (_, address):
        for keys in (None, "keys/former"):
            with connect(address, keys, timeout=0.5) as client, pytest.raises(LinkLost):
                client.status()
        with connect(address, "keys/client") as client:
            assert client.request("status")[0]["state"] == "idle"


def test_an_address_beyond_loopback_needs_keys():
    """These are only parsed: no socket is opened."""
    for address in ("tcp://127.0.0.1:5555", "tcp://localhost:*", "tcp://[::1]:1", "ipc://runner"):
        assert is_local(address)
    for address in ("tcp://*:1", "tcp://0.0.0.0:1", "tcp://eth0:1", "tcp://127.0.0.1.example:1"):
        with pytest.raises(InputError, match="CURVE"):
            require_keys(address, None)
    with pytest.raises(InputError, match="write it like"):
        is_local("5555")


def test_a_bridge_frame_has_the_documented_bytes():
    frame = pack_numbers(Kind.TORQUE, [1.0])
    assert frame == b"PDLB\x01\x00\x05\x00" + bytes(6) + b"\xf0\x3f"
    for bad in (frame[:6], b"XXXX" + frame[4:], b"PDLB\x03" + frame[5:]):
        with pytest.raises(Refused):
            unpack(bad)


@pytest.mark.parametrize("number", ["9" * 400, "1e999", "NaN", "-Infinity"])
def test_a_number_that_no_float_holds_is_refused(number):
    """Found by fuzzing: as a task's start it overflowed, and as its duration it never came."""
    with pytest.raises(Refused, match="not valid JSON"):
        parse_object(f'{{"task": {{"duration": {number}}}}}'.encode())


def test_a_drivers_truth_must_fit_a_reply_and_a_log():
    """Found by fuzzing: JSON takes six bytes for an é, and allows half a surrogate pair."""
    with pytest.raises(InputError, match="plain text"):
        check_columns(["t", "\ud800"])
    with pytest.raises(InputError, match="would not fit a reply"):
        check_columns(["t", "é" * 12_000])
    with pytest.raises(InputError, match="two columns `t`"):
        check_columns(["t", "q_a", "t"])


@pytest.mark.parametrize(
    "head", [[float("nan"), 0, 0, 0], [0, 0, 1e308, 0], [0, 0, 0.5, 0], [0, 0, 0, 4], [0, 0, 0]]
)
def test_a_malformed_state_is_refused(head):
    with pytest.raises(Refused):
        parse_state(unpack(pack_numbers(Kind.STATE, [*head, 0, 0], 2)), 1, 0, 0)
