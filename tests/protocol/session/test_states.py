import pytest

from netfec.protocol.session import states
from netfec.protocol.session.states import Event, State

TABLES = {name: table for name, table in vars(states).items() if name[0] != "_" and name.isupper()}


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_every_state_is_reached_and_none_is_entered_twice(table):
    def ahead(state, passed):
        assert state not in passed
        following = (ahead(each, passed | {state}) for each in set(table[state].values()))
        return {state}.union(*following)

    assert ahead(next(iter(table)), set()) == set(table)


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_only_a_closed_session_cannot_fail(table):
    assert [state for state, row in table.items() if Event.FAILED not in row] == [State.CLOSED]
