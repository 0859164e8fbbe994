from gpujobs.compute.engines.journal import Journal


def test_only_an_earlier_attempts_results_count_as_resumed(tmp_path):
    first, second = Journal(tmp_path), Journal(tmp_path)
    first.put("pass", 7, seconds=1)
    assert (first.get("pass"), first.replayed) == (7, 0)
    assert (second.get("pass"), second.replayed) == (7, 1)
