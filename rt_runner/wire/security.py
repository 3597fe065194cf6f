"""Sockets that stay on loopback unless they have CURVE keys.

A key folder holds `own.key_secret`, `server.key` (the peer that it connects to) and `allowed/`
(the public keys of the peers that may connect to it).
"""

import ipaddress
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import zmq
import zmq.auth
from zmq.auth.thread import ThreadAuthenticator

from pdl.exceptions import InputError
from pdl.storage.files import atomic
from rt_runner.wire.protocol import ID_PATTERN, MAX_PAYLOAD_BYTES


def is_local(address: str) -> bool:
    """Whether an address cannot leave this machine."""
    if address.startswith("ipc://"):
        return True
    match = re.fullmatch(r"tcp://([^;\s]+):(\d{1,5}|\*)", address)
    if not match or (match[2] != "*" and int(match[2]) > 65535):
        raise InputError(f"address `{address}`: write it like tcp://127.0.0.1:5555.")
    try:
        return ipaddress.ip_address(match[1].strip("[]")).is_loopback
    except ValueError:
        return match[1] == "localhost"


def require_keys(address: str, keys: Path | None) -> None:
    """Refuse an address beyond loopback that has no keys."""
    if not is_local(address) and keys is None:
        raise InputError(
            f"address `{address}` is not loopback, so it needs CURVE keys. Make them with "
            "`pdl keys DIR`, then give --keys, runner.keys or plant.options.keys."
        )


def _certificate(path: Path) -> tuple[bytes, Any]:
    try:
        public, secret = zmq.auth.load_certificate(path)
        if len(public) != 40 or (path.suffix == ".key_secret" and len(secret or b"") != 40):
            raise ValueError
    except (OSError, ValueError):
        raise InputError(f"{path}: missing, or not a key. Use a folder from `pdl keys`.") from None
    return public, secret


@contextmanager
def _socket(kind: int, address: str, keys: Path | None) -> Iterator[Any]:
    require_keys(address, keys)
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger, socket.ipv6 = 200, "[" in address
        socket.maxmsgsize = 2 * MAX_PAYLOAD_BYTES  # beyond this, ZeroMQ drops the peer unread
        if keys is not None:
            socket.curve_publickey, socket.curve_secretkey = _certificate(keys / "own.key_secret")
        yield socket


@contextmanager
def listening(address: str, keys: Path | None) -> Iterator[Any]:
    """A bound ROUTER socket that, with keys, admits only the allowed peers."""
    with _socket(zmq.ROUTER, address, keys) as socket:
        socket.rcvhwm = socket.sndhwm = 16
        guard = None
        if keys is not None:
            if not [_certificate(path) for path in (keys / "allowed").glob("*.key")]:
                raise InputError(f"{keys / 'allowed'}: lists no client. Put a public key there.")
            guard = ThreadAuthenticator(socket.context)
            guard.start()
            guard.configure_curve(location=str(keys / "allowed"))
            socket.curve_server = True
        try:
            try:
                socket.bind(address.replace("//localhost:", "//127.0.0.1:"))
            except zmq.ZMQError as error:
                raise InputError(f"cannot bind {address}: {error}. Choose another.") from None
            yield socket
        finally:
            if guard:
                guard.stop()


@contextmanager
def connected(address: str, keys: Path | None, **options: Any) -> Iterator[Any]:
    """A DEALER socket. It never queues for an absent peer, so no stale command is delivered.

    `options` are ZeroMQ's, and are set before it connects.
    """
    with _socket(zmq.DEALER, address, keys) as socket:
        socket.immediate = True
        for name, value in options.items():
            setattr(socket, name, value)
        if keys is not None:
            socket.curve_serverkey = _certificate(keys / "server.key")[0]
        try:
            socket.connect(address)
        except zmq.ZMQError as error:
            raise InputError(f"cannot connect to {address}: {error}. Check it.") from None
        yield socket


def _make_identity(folder: Path) -> None:
    folder.mkdir(mode=0o700)
    zmq.auth.create_certificates(folder, "own")
    (folder / "own.key_secret").chmod(0o600)
    (folder / ".gitignore").write_text("*\n")


def _introduce(client: Path, server: Path) -> None:
    (server / "allowed").mkdir(exist_ok=True)
    shutil.copy(client / "own.key", server / "allowed" / f"{client.name}.key")
    shutil.copy(server / "own.key", client / "server.key")


def make_keys(folder: Path, client: str) -> None:
    """Make key folders for a runner, a driver and a client; or add a client to existing ones."""
    if not re.fullmatch(ID_PATTERN, client) or client in ("runner", "driver"):
        raise InputError(f"--client: `{client}` cannot name a client. Use letters and digits.")
    if (folder / client).exists():
        raise InputError(
            f"{folder / client}: exists, and keys are never replaced. Use --client NAME."
        )
    if not (folder / "runner").exists():
        if folder.exists() and (folder.is_file() or any(folder.iterdir())):
            raise InputError(f"{folder}: is not empty. Choose a new folder.")
        with atomic(folder.resolve()) as scratch:
            scratch.mkdir()
            _make_identity(scratch / "runner")
            _make_identity(scratch / "driver")
            _introduce(scratch / "runner", scratch / "driver")
    _make_identity(folder / client)
    _introduce(folder / client, folder / "runner")
