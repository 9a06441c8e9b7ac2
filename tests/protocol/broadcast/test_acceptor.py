from netfec.protocol.options import Options
from tests.protocol import rig


def test_each_sparse_broadcast_under_another_key_is_warned_of_just_once(caplog):
    scenarios = [rig.one_way([b"x"] * 3, key=rig.KEY, interval=40.0, seed=n) for n in range(2)]
    logs = [rig.recorded(scenario.sender) for scenario in scenarios]
    for scenario in scenarios:
        scenario.run()
    port = scenario.network.host("port", Options(key=bytes(32)), listening=True)
    for pair in zip(*logs, strict=True):
        for number, (datagram, _) in enumerate(pair):
            rig.hand(scenario, port, [datagram], f"sender {number}")
            rig.wait(scenario, 0.5)
    assert caplog.messages == [
        f"cannot take the broadcast from sender {number}: its key probably differs from ours"
        for number in range(2)
    ]
