from gpujobs.compute.engines.checkpoints import Checkpoints, once


def test_only_an_earlier_attempts_results_count_as_resumed(tmp_path):
    first = Checkpoints(tmp_path)
    assert once(first.file("pass"), lambda: 7) == 7
    second = Checkpoints(tmp_path)
    for journal in (first, second):
        journal.count(journal.file("pass"))
        assert once(journal.file("pass"), lambda: 8) == 7
    assert (first.replayed, second.replayed) == (0, 1)
