"""What can be checked of the Docker files without an engine."""

import re
import subprocess

import yaml

import dprovdb
from dprovdb import config
from dprovdb.mirror.embedded import installed_binaries
from tests.support.source import ROOT

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
DOCKERFILE = (ROOT / "Dockerfile").read_text()


def mounts(service):
    """What is mounted, by its place in the container."""
    return dict(volume.split(":")[1::-1] for volume in SERVICES[service]["volumes"])


def set_environment(monkeypatch, service):
    for name, value in SERVICES[service]["environment"].items():
        monkeypatch.setenv(name, re.sub(r"\$\{\w+:-(.*?)\}", r"\1", value))


def test_the_build_gets_its_files_and_no_others():
    copied = [
        name
        for line in re.findall("^COPY ([^-].*)", DOCKERFILE, re.M)
        for name in line.split()[:-1]
    ]
    rules = (ROOT / ".dockerignore").read_text().splitlines()
    assert "*" in rules and [rule[1:] for rule in rules if rule.startswith("!")] == copied
    for path in (ROOT / name for name in copied):
        assert path.exists() and not any(each.is_symlink() for each in [path, *path.rglob("*")])


def test_only_the_proxy_is_published_and_its_state_is_kept(monkeypatch):
    set_environment(monkeypatch, "proxy")
    folder = mounts("proxy")[re.findall("^WORKDIR (.*)", DOCKERFILE, re.M)[-1]]
    settings = config.load(ROOT / folder / re.search(r'CMD \["serve", "(.*)"\]', DOCKERFILE)[1])
    assert SERVICES["proxy"]["ports"] == [f"127.0.0.1:6543:{settings.listen.port}"]
    assert "ports" not in SERVICES["source"]
    assert mounts("proxy")[str(settings.state)] == "state"
    assert f"\nUSER 65534:65534\nVOLUME {settings.state}\n" in DOCKERFILE


def test_the_example_loads_and_answers_through_the_reader(source, database, monkeypatch, tmp_path):
    url = source.url(database("SELECT"))
    set_environment(monkeypatch, "source")
    for place, script in sorted(mounts("source").items()):
        if place.startswith("/docker-entrypoint-initdb.d/"):
            psql = [installed_binaries() / "psql", "-X", "-v", "ON_ERROR_STOP=1", url]
            subprocess.run([*psql, "-f", ROOT / script], check=True, capture_output=True)

    set_environment(monkeypatch, "proxy")
    monkeypatch.setenv("DPROVDB_SOURCE", url.replace("postgres@", "reader@"))
    monkeypatch.setenv("DPROVDB_STATE", str(tmp_path))
    with dprovdb.open(ROOT / "docker" / "dprovdb.yaml") as db:
        [(count,)] = db.ask("bob", "SELECT count(*) FROM clinic.visits").rows
    assert abs(count - 20_000) < 500
