from netfec.protocol.congestion.send_log import SendLog


def test_the_log_places_a_datagram_inside_its_batch():
    log = SendLog(0, now=0.0)
    log.record(9, 1.0, total=1000, idle=False)
    log.record(19, 2.0, total=3000, idle=False)
    assert log.find(14)[:5] == (14, 2.0, 2000, 200, 1000)
    assert log.find(20) is None
    assert log.last_before(1.5) == 9


def test_it_forgets_only_what_is_before_the_number_given():
    log = SendLog(0, now=0.0)
    for number in range(100):
        log.record(number, number, 100 * (number + 1), idle=False)
    log.forget(before=60)
    assert (log.find(30), log.find(60).time) == (None, 60)


def test_an_end_that_sends_only_feedback_keeps_little():
    log = SendLog(0, now=0.0)
    for number in range(1000):
        log.record(number, number, 50 * (number + 1), idle=True)
    assert (log.find(900), log.find(999).total, log.idle_total) == (None, 50_000, 50_000)
