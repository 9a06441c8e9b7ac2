import asyncio
import socket
import sys
import urllib.request

import pytest
from prometheus_client.parser import text_string_to_metric_families

import netfec
from netfec.cli.health import MOST_PEERS, Monitor
from netfec.cli.quantities import Address


async def scrape(url):
    def fetch():
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as answer:
            return answer.read().decode()

    families = text_string_to_metric_families(await asyncio.to_thread(fetch))
    return {(s.name, *s.labels.values()): s.value for each in families for s in each.samples}


def test_only_a_change_of_state_is_logged_and_in_one_line(capsys):
    monitor = Monitor()
    for state, cause in [("up", ""), ("up", ""), ("down", "it\nsaid"), ("down", "it\nsaid")]:
        monitor.change("far:1", state, cause)
    assert capsys.readouterr().err.splitlines() == ["far:1 is up", "far:1 is down: it\\nsaid"]


def test_the_states_of_past_peers_do_not_pile_up():
    monitor = Monitor()
    for port in range(2 * MOST_PEERS):
        monitor.change(f"far:{port}", "silent")
    monitor.change(f"far:{port}", None)
    assert len(monitor.read()[0].samples) == MOST_PEERS - 1


async def test_metrics_tell_of_states_and_of_traffic_that_has_ended(capsys):
    async with Monitor(Address("127.0.0.1", 0)) as monitor, netfec.listen("127.0.0.1", 0) as port:
        url = capsys.readouterr().err.split()[-1]
        monitor.watch(port)
        monitor.counter("files", "Files.").add(3)
        async with netfec.broadcast(*port.address, rate=1e6) as sender:
            await sender.send(b"hello")
            with monitor.counting(connection := await port.accept()):
                await connection.recv()
            seen = await scrape(url)
    peer = Address(*connection.remote_address)
    assert f"{peer} is receiving" in capsys.readouterr().err
    assert seen["netfec_state", str(peer), "receiving"] == 1
    assert seen["netfec_state_changes_total", "receiving"] == 1
    totals = [seen[f"netfec_{name}_total",] for name in ("files", "bytes_received", "accepted")]
    assert totals == [3, 5, 1]


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "prometheus_client", None)
    Monitor()
    with pytest.raises(netfec.UsageError, match=r"netfec\[metrics\]"):
        Monitor(Address("127.0.0.1", 0))


async def test_a_port_that_is_taken_is_named():
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(netfec.NetworkError, match=r"metrics on 127.*already in use"),
    ):
        await Monitor(Address(*taken.getsockname())).__aenter__()
