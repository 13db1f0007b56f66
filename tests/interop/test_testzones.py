"""The example zones in testzones/, in BIND."""

import re

import pytest

from harness.bind import Zone
from harness.daemon import PROJECT
from harness.process import run

FILES = sorted((PROJECT / "testzones").glob("*.zone"))
each_file = pytest.mark.parametrize("file", FILES, ids=[file.stem for file in FILES])


@each_file
def test_zone_loads_without_a_warning(file):
    loaded, verdict = run("named-checkzone", file.stem, file).stdout.splitlines()
    assert "loaded serial" in loaded
    assert verdict == "OK"


@each_file
def test_rule_served_by_bind_leads_where_it_says(world, file):
    lines = run("named-checkzone", "-q", "-D", file.stem, file).stdout.splitlines()
    records = "\n".join(line for line in lines if line.split()[3] not in ["SOA", "NS"])
    dns = world.serve_dns(Zone(file.stem, records))
    host, url = re.search(r"^(\S+)\.\s.*PID2U.*!(https://[^!]*)!", records, re.M).groups()

    assert dns.delv(host, dns.authoritative).urls == {url}
    located = world.daemon().get("/v1/locate", id=f"https://{host}/idp").ok().json
    assert [location["url"] for location in located["locations"]] == [url]
