import pytest

from netfec.protocol.connection.mtu_search import MtuSearch, Traffic

BULK = Traffic(sent=0, waiting=1 << 40, capacity=1e8, loss=0.0)


def settle(search, path, ceiling=9000, traffic=BULK):
    """The sizes that are tried."""
    tried = []
    while size := search.candidate(ceiling, traffic):
        tried.append(size)
        (search.on_passed if size <= path else search.on_failed)(size)
    return tried


@pytest.mark.parametrize("path", [576, 577, 1000, 1279, 1280, 1420, 1500, 4000, 8999, 9000])
def test_any_path_is_found_to_within_eight_bytes_in_a_few_trials(path):
    search = MtuSearch(1280, 0, 0.0)
    if path < 1280:
        search.on_failed(1280)
        assert search.size == 576
    assert len(settle(search, path)) <= 14
    assert path - 8 < search.size <= path


def test_ethernet_is_found_without_halving():
    assert settle(MtuSearch(1280, 0, 0.0), 1500, ceiling=1500) == [1500]
    assert settle(MtuSearch(1280, 0, 0.0), 1500) == [9000, 1500, 1508]


@pytest.mark.parametrize(
    ("change", "size"),
    [
        ({"waiting": 20_000}, 1280),
        ({"capacity": 1e5}, 1280),
        ({"capacity": 1e6}, 1500),
        ({"loss": 0.1}, 1500),
        ({"loss": 0.5}, 1280),
    ],
    ids=str,
)
def test_it_grows_only_as_far_as_pays(change, size):
    settle(search := MtuSearch(1280, 0, 0.0), 9000, traffic=BULK._replace(**change))
    assert search.size == size


def test_it_leaves_room_for_many_packets_in_a_small_socket():
    settle(search := MtuSearch(1280, 64_000, 0.0), 9000)
    assert search.size == 1500


def test_a_slow_link_may_return_to_the_agreed_size():
    search = MtuSearch(1280, 0, 0.0)
    search.on_failed(1280)
    assert not search.renew(1500, 100_000, 599.0)
    assert search.renew(1500, 100_000, 600.0)
    assert settle(search, 1500, traffic=BULK._replace(capacity=1000)) == [1280]


def test_what_the_host_knows_spares_the_search():
    search = MtuSearch(1280, 0, 0.0)
    search.on_failed(1280, known=1100)
    assert (search.size, settle(search, 1100)) == (1100, [])
