"""Fuzz the runner's or the bridge's messages, in one process and with no socket.

    pip install atheris
    python -m benchmarks.fuzz.messages runner -max_total_time=600
    python -m benchmarks.fuzz.messages bridge -max_total_time=600

An input is several frames joined by SEPARATOR. Only a named error may come of it.
"""

import contextlib
import json
import math
import random
import re
import struct
import sys
import tempfile
from pathlib import Path
from unittest import mock

import atheris
import numpy as np
import zmq

import pdl.arm.system  # noqa: F401 (loaded here, so that it is not instrumented)

with atheris.instrument_imports(include=["rt_runner"]):
    from flows.stages.experiment import request_for
    from flows.workspace.presets import preset
    from pdl.controller import Controller
    from pdl.exceptions import InputError, PdlError
    from pdl.settings.schema import validate
    from pdl.systems.base import system_for
    from rt_runner.experiment.spool import Spool
    from rt_runner.plants import bridge
    from rt_runner.plants import bridge_protocol as wire
    from rt_runner.plants.base import PlantSetup
    from rt_runner.safety.admission import check_code, check_columns, check_task
    from rt_runner.service.server import Runner
    from rt_runner.wire.protocol import (
        MAX_HEADER_BYTES,
        Experiment,
        Refused,
        decode,
        encode,
        parse_object,
    )
    from rt_runner.wire.record import explain

SEPARATOR = b"\n~\n"
JSON_VALUES = [
    *(b"null", b"true", b"-1", b"0", b"1.0", b"1e999", b"NaN", b"9" * 400, b"1099511627775"),
    *(b"[]", b"{}", b'""', b'"\\ud800"', b'"\\u0000"', b'"a\\n"', b'"a:b"', b'"t"', b'"done"'),
    *(b'"fetch"', b'"stop"', b'"arm"', b'"start"', b'"release"', b'"status"', b'"brief"'),
    *(b"[" * depth + b"]" * depth for depth in (200, 900)),
    b'"' + "é".encode() * 12_000 + b'"',
]
NUMBERS = [0.0, -1.0, 1.0, 3.0, 4.0, 0.5, 1e308, -1e308, 5e-324, math.inf, -math.inf, math.nan]
SCALAR = re.compile(rb'"[^"]{0,60}"(?!:)(?=[],}])|-?\d[\d.e-]*|true|false|null')
CONTAINER = re.compile(rb"\[[^][]*\]|\{[^{}]*\}")

PARAMS = preset("arm")
SYSTEM, REQUEST = system_for(PARAMS), request_for(PARAMS)
CONTROLLER = Controller.from_params(PARAMS)


def mutate(data: bytes, max_size: int, seed: int) -> bytes:
    """Often swap a whole JSON value or float64, since few changes of a byte get past a parser."""
    draw, frames = random.Random(seed), data.split(SEPARATOR)
    index, choice = draw.randrange(len(frames)), draw.random()
    frame = frames[index]
    values = list((SCALAR if draw.random() < 0.8 else CONTAINER).finditer(frame))
    if choice < 0.4 and values:
        place = draw.choice(values)
        frame = frame[: place.start()] + draw.choice(JSON_VALUES) + frame[place.end() :]
    elif choice < 0.6 and frame.startswith(b"PDLB") and len(frame) >= 16:
        at = 8 * draw.randrange(1, len(frame) // 8)
        frame = frame[:at] + struct.pack("<d", draw.choice(NUMBERS)) + frame[at + 8 :]
    elif choice < 0.9:
        frame = atheris.Mutate(frame, len(frame) + 64)
    else:
        return atheris.Mutate(data, max_size)
    frames[index] = frame
    return SEPARATOR.join(frames)[:max_size]


class RunnerTarget:
    """The service, as it answers a request; and the parsing of `brief`, short of a plant."""

    def __init__(self, folder: Path) -> None:
        spool = Spool(folder)
        spool.save({"id": "done", "phase": "finished", "simulated": False, "columns": ["t", "u"]})
        spool.rows_path("done").write_bytes(bytes(100))
        self.runner = Runner(spool, ())
        self.runner.closing = True  # so that it starts no thread

    def seeds(self) -> list[list[bytes]]:
        kinds = ("status", "arm", "start", "stop", "fetch", "release")
        fields = {"id": "done", "serial": 1, "client": "a", "offset": 2}
        small = REQUEST.model_copy(update={"robot": {"system": "arm"}})
        controller = Controller({**CONTROLLER.document, "system": {}}, {"margin": np.ones(1)})
        payloads = [small.model_dump_json().encode(), *controller.to_bytes()]
        return [
            *(encode({"type": kind, **fields}) for kind in kinds),
            encode({"type": "brief", "id": "new"}, payloads),
        ]

    def __call__(self, data: bytes) -> None:
        frames = data.split(SEPARATOR)
        reply, _ = decode(self.runner.handle(frames))  # the client must be able to read it
        assert reply["ok"] or reply["code"] in (
            "malformed",
            "version",
            "oversized",
            "unknown",
            "busy",
            "not_waiting",
        ), reply
        if len(frames) != 4:
            return
        controller = CONTROLLER
        with contextlib.suppress(InputError):
            controller = Controller.from_bytes(frames[2], frames[3], "controller")
        with contextlib.suppress(InputError, Refused):
            experiment = validate(Experiment, parse_object(frames[1]), "experiment")
            check_code(experiment, controller, ())
            check_task(experiment.task, SYSTEM)
            assert np.isfinite(np.array(experiment.task["start"], dtype=float)).all()
            assert 0 < float(experiment.task["duration"]) < math.inf
            json.dumps(experiment.task, allow_nan=False)  # as the spool will


class Exhausted(Exception):
    """The plant waits for a frame that the input does not have."""


class ScriptedSocket:
    """Gives the input's frames in turn. An empty one means that nothing has come yet."""

    def __init__(self, frames: list[bytes]) -> None:
        self.frames = iter(frames)

    def send(self, frame: bytes, flags: int) -> None:
        wire.unpack(frame)

    def recv(self, flags: int) -> bytes:
        if (frame := next(self.frames, None)) is None:
            raise Exhausted
        if not frame:
            raise zmq.Again
        return frame


class BridgeTarget:
    """The runner's end, from HELLO through ticks; and the parsers of the driver's end."""

    def __init__(self, folder: Path) -> None:
        self.setup = PlantSetup(SYSTEM, REQUEST.task, PARAMS.plant, 0, 0.01)

    def seeds(self) -> list[list[bytes]]:
        body = {"joints": SYSTEM.model.joints, "torque_limit": [9.0] * 4, "truth": ["true_x"]}
        reset = {"task": {"start": [0]}, "period": 0.01, "seed": 0, "expires": 1.0}
        seeds = [[wire.pack_json(wire.Kind.RESET, reset, 2)]]
        for version, simulated in ((1, False), (1, True), (2, False)):
            stamp = [5.0] * (version - 1)
            hello = [wire.pack_numbers(wire.Kind.CLOCK, stamp)] * (version - 1)
            hello.append(wire.pack_json(wire.Kind.DESCRIPTION, body | {"simulated": simulated}))
            first, second, third = (
                wire.pack_numbers(wire.Kind.STATE, [*stamp, t, 0, 0, *[0.1] * 9], version)
                for t in (0.0, 0.01, 0.02)
            )
            seeds.append([*hello, *hello, first, second, b"", third, b""])
            seeds.append([*hello, *hello, wire.pack_text(wire.Kind.REFUSAL, "late")])
            seeds.append([wire.pack_numbers(wire.Kind.TORQUE, [*stamp, 1, 2, 3, 4], version)])
        return seeds

    def __call__(self, data: bytes) -> None:
        frames = data.split(SEPARATOR)
        with contextlib.suppress(Refused):
            frame = wire.unpack(frames[0])
            if frame.kind == wire.Kind.TORQUE:
                assert np.isfinite(wire.parse_command(frame, 4)[1]).all()
            elif frame.kind == wire.Kind.RESET:
                assert 0 < wire.parse_json(frame, wire.Reset, "RESET").period < math.inf
        link = contextlib.nullcontext(ScriptedSocket(frames))
        try:
            with mock.patch.object(bridge, "_connected", lambda *_: link):
                self._drive(bridge.BridgePlant(self.setup))
        except Exhausted:
            pass
        except PdlError as error:
            decode(encode({"error": explain(error)}))
            explain(error).encode()  # the flow prints it, and stores it

    def _drive(self, plant: bridge.BridgePlant) -> None:
        check_columns(["t", *plant.truth_names])
        assert len(encode({"columns": plant.truth_names})[0]) <= MAX_HEADER_BYTES
        "".join(plant.truth_names).encode()  # as Parquet will
        plant.reset()
        while True:
            reading = plant.read()
            assert len(reading.q) == len(reading.dq) == len(plant.joints)
            assert len(reading.truth) == len(plant.truth_names)
            assert reading.age >= 0 and np.int64(reading.step) == reading.step
            plant.apply(np.zeros(4))


def main() -> None:
    kind = {"runner": RunnerTarget, "bridge": BridgeTarget}[sys.argv[1]]
    with tempfile.TemporaryDirectory() as scratch:
        target, corpus = kind(Path(scratch)), Path(scratch, "corpus")
        corpus.mkdir()
        for number, frames in enumerate(target.seeds()):
            (corpus / str(number)).write_bytes(SEPARATOR.join(frames))
        arguments = [sys.argv[0], str(corpus), "-max_len=70000", "-mutate_depth=2", *sys.argv[2:]]
        atheris.Setup(arguments, target, custom_mutator=mutate)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
