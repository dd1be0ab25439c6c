import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import psutil
import psycopg
import pytest
import yaml

from tests.support import shop
from tests.support.proxy import command

COUNT = "SELECT count(*) FROM adult WHERE age = 40"


def reload(proxy, change):
    """Edits the file and sends SIGHUP. Returns the log since then."""
    settings = yaml.safe_load(proxy.config_path.read_text())
    text = change(settings)
    proxy.config_path.write_text(text if isinstance(text, str) else yaml.safe_dump(settings))
    seen = len(proxy.log)
    proxy.process.send_signal(signal.SIGHUP)
    proxy.wait_for(r"reloaded|reload failed(?s:.*)\n.+\n", after=seen)
    return proxy.log[seen:]


def mirrors(proxy):
    return [child for child in psutil.Process(proxy.process.pid).children() if child.name() == "sh"]


def test_a_good_file_takes_effect_in_open_connections(serve, state):
    def change(settings):
        del settings["analysts"]["bob"], settings["tables"]["adult"]["columns"]["race"]
        settings["analysts"]["carol"] = {"privilege": 2, "password": "carol"}
        settings["analysts"]["alice"]["epsilon"] = 0.01
        settings["admins"]["dave"] = {"password": settings["analysts"].pop("dave")["password"]}
        settings["views"]["years"] = settings["views"].pop("age")

    levels = {"alice": 10, "bob": 4, "dave": 1}
    proxy = serve(
        state=state,
        analysts={name: {"privilege": n, "password": name} for name, n in levels.items()},
    )
    dave = proxy.connect("dave")
    by_race = "SELECT count(*) FROM adult WHERE race = %s"
    with proxy.connect(prepare_threshold=0) as alice, proxy.connect("bob") as bob:
        answer = alice.execute(COUNT).fetchall()
        alice.execute(by_race, ["White"])
        bob.execute(COUNT)
        spent, [old_mirror] = proxy.spent(), mirrors(proxy)
        assert "reloaded" in reload(proxy, change)

        assert alice.execute(COUNT).fetchall() == answer
        assert ("years",) in alice.execute("SELECT view FROM dprovdb.provenance").fetchall()
        with pytest.raises(psycopg.errors.UndefinedColumn):
            alice.execute(by_race, ["White"])
        with pytest.raises(psycopg.errors.ConfigurationLimitExceeded):
            alice.execute("SELECT count(*) FROM adult WHERE sex = 'Male'")
        for removed in (bob, dave):
            with pytest.raises(psycopg.errors.AdminShutdown):
                removed.execute("SELECT * FROM dprovdb.history")
    with pytest.raises(psycopg.OperationalError, match="password authentication failed"):
        proxy.connect("bob")
    with proxy.connect("carol") as carol:
        assert carol.execute(COUNT).fetchall() == answer
    assert proxy.spent() == spent and proxy.spent("bob") > 0
    old_mirror.wait(30)
    [new_mirror] = mirrors(proxy)
    assert proxy.stop() == 0 and not new_mirror.is_running()


def test_a_bad_file_leaves_the_old_one_serving(serve):
    proxy = serve()
    good = proxy.config_path.read_text()
    mistakes = {
        "privacy.epsilon": lambda s: s["privacy"].update(epsilon=-1),
        "privacy.mechanism": lambda s: s["privacy"].update(mechanism="vanilla"),
        "privacy.neighbors": lambda s: s["privacy"].update(neighbors="replace"),
        "state: changing it needs a restart": lambda s: s.update(state="elsewhere"),
        "columns.nosuch": lambda s: s["tables"]["adult"]["columns"].update(nosuch={}),
        "tls": lambda s: s.update(tls={"cert": "none.pem", "key": "none.pem"}),
        "empty": lambda _: "",
    }
    with proxy.connect("bob") as bob:
        answer = bob.execute(COUNT).fetchall()
        for named, mistake in mistakes.items():
            proxy.config_path.write_text(good)
            log = reload(proxy, lambda s, mistake=mistake: s["analysts"].pop("bob") and mistake(s))
            assert "old configuration is still served" in log and named in log
            assert bob.execute(COUNT).fetchall() == answer
    assert len(mirrors(proxy)) == 1


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (lambda s: s["analysts"]["alice"].update(epsilon=0.001), "53400"),
        (lambda s: s["privacy"].update(unit="orders.person_id"), "40001"),
    ],
)
def test_a_scan_under_way_is_held_to_the_new_file(serve, source, change, code):
    url = shop.create(source, f"reload_{code}")
    proxy = serve(source=url, tables={"orders": {"columns": {"kind": {"values": ["web"]}}}})
    waiting = "SELECT count(*) FROM pg_locks WHERE NOT granted AND relation = 'orders'::regclass"
    with (
        source.connect(f"reload_{code}") as locker,
        proxy.connect() as alice,
        ThreadPoolExecutor() as pool,
    ):
        with locker.transaction():
            locker.execute("LOCK orders")
            asking = pool.submit(alice.execute, "SELECT count(*) FROM orders")
            while not locker.execute(waiting).fetchone()[0]:
                assert not asking.done()
            reload(proxy, change)
        assert asking.exception().sqlstate == code
    assert proxy.spent() == 0


@pytest.mark.slow
def test_a_refresh_copies_public_tables_again_and_retires_joins_to_them(serve, source, state):
    name = f"reload_public_{state == 'state'}".lower()
    url = shop.create(source, name)
    proxy = serve(source=url, tables=shop.TABLES, privacy=shop.PRIVACY, state=state)
    query = "SELECT DISTINCT name FROM people JOIN cities c ON c.id = city_id WHERE size = 100"
    with proxy.connect(options="-c dprovdb.error=0.01 -c dprovdb.threshold=1") as alice:
        assert alice.execute(query).fetchall() == [("city 1",)]
        with source.connect(name) as connection:
            connection.execute("UPDATE cities SET name = 'renamed' WHERE id = 1")
        subprocess.run(command("refresh", proxy.config_path, "cities"), check=True)
        proxy.wait_for("copied the public tables again")
        assert alice.execute("SELECT name FROM cities WHERE id = 1").fetchall() == [("renamed",)]
        assert alice.execute(query).fetchall() == [("renamed",)]
