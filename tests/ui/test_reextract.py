from tests.work.test_reextract import transistor
from workbench.work.comparison.gather import extract_each


def test_re_extract_all_stores_the_results_and_names_a_failure(user):
    user.window.new_project()
    project = user.project
    for name, threshold in (("Good", 0.5), ("Dead", 9.0)):
        project.add_measurement(project.add("device", name), transistor(threshold))
    good, dead = extract_each(project, "mos1", [node.id for node in project.find("measurement")])
    user.settle()
    user.window.menus.reextract.trigger()
    user.settle()
    assert not project.is_stale(good) and project.is_stale(dead)
    assert user.banner.startswith("Re-extracted 1 of 2. Dead / ")
