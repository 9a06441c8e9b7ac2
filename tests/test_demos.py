import os
import subprocess
import sys
from pathlib import Path

import pytest

import netfec

DEMOS = Path(__file__).parents[1] / "demos"
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(netfec.__file__).parents[1])}


def output_of(demo, argument):
    line = [sys.executable, DEMOS / demo, argument]
    return subprocess.check_output(line, env=ENVIRONMENT, text=True, timeout=60).splitlines()


def test_the_receiver_prints_what_the_sender_sends():
    line = [sys.executable, DEMOS / "receiver.py", "0"]
    with subprocess.Popen(line, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True) as receiver:
        try:
            port = receiver.stdout.readline().split()[-1]
            assert output_of("sender.py", port) == ["delivered 10 messages"]
            printed = [receiver.stdout.readline() for _ in range(10)]
        finally:
            receiver.terminate()
    assert printed == [f"b'message {number}'\n" for number in range(10)]


def test_telemetry_loses_readings_only_over_plain_udp():
    lost = dict(line.split()[:2] for line in output_of("telemetry.py", "0.5") if line)
    assert lost["netfec"] == "0.0%" != lost["UDP"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can turn UDP checksums off")
def test_a_noisier_receiver_needs_more_packets():
    clean, noisy, worst = (
        float(row.split()[-1]) for row in output_of("noisy_broadcast.py", "50")[-3:]
    )
    assert 8 <= clean < noisy < worst


def test_small_answers_come_beside_a_download():
    *answers, last = output_of("streams.py", "300000")
    assert last.startswith("downloaded 300000 bytes")
    assert answers and all("answered in" in line for line in answers)
