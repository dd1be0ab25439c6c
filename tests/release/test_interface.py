from tests.release import interface


def test_a_script_written_for_the_release_still_runs(source, tmp_path, cli):
    interface.main(source.url(), tmp_path, cli)
