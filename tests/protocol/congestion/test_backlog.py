from netfec.protocol.congestion.backlog import Backlog
from netfec.protocol.congestion.send_log import SendLog


def after_sending(total, idle=False):
    log = SendLog(0, now=0.0)
    backlog = Backlog(log)
    backlog.on_empty(1.0)
    log.record(9, 1.0, total, idle)
    return log, backlog


def test_what_was_sent_is_served_at_the_rate_until_feedback_knows_better():
    _, backlog = after_sending(10_000)
    assert (backlog.through_at(1000), backlog.in_flight) == (11, 10_000)
    backlog.on_heard(time=9.0, total=4000)
    assert (backlog.through_at(1000), backlog.in_flight) == (15, 6000)


def test_an_empty_queue_saves_up_no_service():
    log, backlog = after_sending(1000)
    backlog.on_heard(time=2.0, total=1000)
    backlog.on_empty(600.0)
    log.record(19, 600.0, 6000, idle=False)
    assert backlog.through_at(1000) == 605


def test_keep_alives_and_feedback_are_no_backlog():
    _, backlog = after_sending(10_000, idle=True)
    assert (backlog.through_at(1000), backlog.in_flight) == (1, 0)
