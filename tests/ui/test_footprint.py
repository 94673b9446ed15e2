from tests.ui.footprint import ROUTINES, counts, measure


def test_runs_leave_no_thread_socket_widget_or_curve_behind(user):
    def after_a_round():
        for routine in ROUTINES:
            measure(user.window, routine)
        return counts(user.window)

    before, after = after_a_round(), after_a_round()
    assert [node.attrs["state"] for node in user.project.find("measurement")] == ["done"] * 2 * len(ROUTINES)
    assert all(before.values())
    # Qt makes a helper object now and then, such as an animation. A leak would leave one for each run.
    assert after.pop("Qt objects") - before["Qt objects"] < len(ROUTINES)
    assert {what: count for what, count in after.items() if count > before[what]} == {}
