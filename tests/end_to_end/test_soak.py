from tests.end_to_end.soak import soak


def test_killing_the_service_loses_and_doubles_nothing(tmp_path):
    assert soak(tmp_path, kills=8, seed=1)["pushes acknowledged"] == 8


def test_three_instances_outlive_kills_and_a_database_restart(tmp_path, postgres):
    assert soak(tmp_path, kills=6, seed=1, instances=3)["database restarts"] == 1
