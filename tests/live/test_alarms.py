from rtbeam.live.alarms import AlarmBoard


def test_only_changes_are_announced():
    heard = []
    board = AlarmBoard(heard.append)
    for fault in (None, "Full.", "Full.", "Failing.", None, None):
        board.set("disk", fault)
    assert [(alarm.active, alarm.message) for alarm in heard] == [
        (True, "Full."),
        (True, "Failing."),
        (False, "Storing works."),
    ]


def test_a_storm_of_passing_faults_is_one_alarm_that_ends_by_itself(monkeypatch):
    heard = []
    board = AlarmBoard(heard.append)
    for number in range(100):
        board.flash("samples", f"Gap {number}.")
        board.expire()
    monkeypatch.setattr("rtbeam.live.alarms._HOLD_S", -1)
    board.flash("samples", "The last gap.")
    board.expire()
    assert [alarm.active for alarm in heard] == [True, False]
