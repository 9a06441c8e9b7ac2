"""What version 1 promised. Later releases may add to v1/, and must change nothing in it."""

import asyncio
import base64
import json
import os
import random
import shutil
from pathlib import Path

import pytest

import netfec
from netfec.protocol.wire.feedback import Arrivals, BlockState, Feedback
from netfec.protocol.wire.fields import position
from netfec.schemes.table import SCHEMES
from tests.files.pair import contents, pair, transfer
from tests.released import recording, surface

V1 = Path(__file__).with_name("v1")
RECORDINGS = sorted((V1 / "datagrams").iterdir())


def test_the_public_surface_is_what_was_promised():
    promised, offered = set((V1 / "surface.txt").read_text().splitlines()), set(surface.promises())
    assert promised - offered == set(), "a promise was broken"
    assert offered - promised == set(), "add these to surface.txt, if they are to stay for good"


@pytest.mark.parametrize("path", RECORDINGS, ids=lambda path: path.stem)
def test_recorded_datagrams_are_still_understood(path):
    reader = recording.replay(path)
    assert (reader.messages, reader.gaps) == (recording.MESSAGES, [])
    assert (reader.session.ended, reader.session.error) == (True, None)


def test_every_scheme_has_a_recording():
    assert {path.name.split(".")[0] for path in RECORDINGS} == {k.name for k in SCHEMES.values()}


def test_feedback_is_still_understood():
    frame = bytes.fromhex("01 00000140 0000012c 000f4240 14 03 00000002 05 01  0d 08 0b beef 05 1e")
    states = {2: BlockState(True, 3), 5: BlockState(True, 1, b"\xbe\xef"), 6: BlockState(False, 7)}
    arrivals = Arrivals(320, 300, 1_000_000, pytest.approx(0.001), 3)
    assert Feedback.parse(frame, 400, 0) == (arrivals, position(2, 5), 1, states, 7, False)


async def test_the_recorded_messages_of_a_folder_are_still_understood(tmp_path):
    near, far = pair(two_way=False)
    receiving = asyncio.create_task(netfec.receive_files(far, tmp_path))
    for message in json.loads((V1 / "folder.json").read_text()):
        await near.send(base64.b64decode(message))
    await receiving
    assert contents(tmp_path) == {"box": None, "box/empty": None, "box/é.txt": b"hello\n"}
    assert (tmp_path / "box/é.txt").stat().st_mtime == 1_700_000_000


async def test_a_saved_resume_state_is_still_continued(tmp_path):
    source, out = tmp_path / "data.bin", tmp_path / "out"
    source.write_bytes(random.Random(1).randbytes(4_000_000))
    source.chmod(0o644)
    os.utime(source, (1_700_000_000, 1_700_000_000))
    (saved,) = (V1 / "resume").iterdir()
    (out / ".netfec-partial").mkdir(parents=True)
    partial = Path(shutil.copy(saved, out / ".netfec-partial"))
    # The saved state is cut short to stay small, and a sender skips nothing of its first 3 MB.
    with partial.open("ab") as file:
        file.write(source.read_bytes()[saved.stat().st_size : 3_900_000])
    _, received = await transfer(source, out)
    assert contents(out) == {"data.bin": source.read_bytes()}
    assert received.reused > 500_000


def test_a_saved_key_file_still_opens():
    key = "24929ae354526bbfbb3cdfa88286beadc1cd95a927cadfa4d46c0baf175392ff"
    assert netfec.read_key(V1 / "link.key").hex() == key
