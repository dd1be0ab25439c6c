"""The generated queries again, on a source whose role has every default that could mislead."""

from tests.sources.hostile import make_hostile
from tests.sql.test_generated import QUERIES, run
from tests.sql.vocabulary import ADULT, AWKWARD, VISITS


def test_a_scan_means_the_same_under_any_settings(serve, source, small, small_truth):
    with source.connect("small") as owner:
        owner.execute("CREATE ROLE hostile LOGIN IN ROLE pg_read_all_data")
        make_hostile(owner, "hostile")
    url = small["source"].replace("postgres@", "hostile@")
    proxy = serve(source=url, tables=small["tables"], privacy={"epsilon": 1e24})
    assert run(proxy, small_truth, [AWKWARD, VISITS, ADULT], range(min(QUERIES // 3, 1000))) > 0.6
