from tests.ui.footprint import ROUTINES, counts, measure


def test_runs_leave_no_thread_socket_widget_or_curve_behind(user):
    def after_a_round():
        for routine in ROUTINES:
            measure(user.window, routine)
        return counts(user.window)

    after_a_round()
    before, after = after_a_round(), after_a_round()
    assert [node.attrs["state"] for node in user.project.find("measurement")] == ["done"] * 3 * len(ROUTINES)
    assert all(before.values())
    assert {what: count for what, count in after.items() if count > before[what]} == {}
