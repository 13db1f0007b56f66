"""pyFF as an upstream."""

import http.client
from contextlib import closing, suppress

import pytest

from harness import metadata, network
from harness.bind import Zone, naptr
from harness.daemon import PROJECT
from harness.process import PATIENCE, Process
from harness.publisher import METADATA_TYPE

MEMBER = "https://member.example.test/idp"
# pyFF takes such an ending for the format that is wanted, and cuts it off.
DOTTED = "https://dotted.example.test/metadata.xml"
STRANGER = "https://stranger.example.test/idp"


class Pyff(Process):
    def __init__(self, world, *entity_ids):
        self.address, self.key, folder = network.new_address(), world.key(), world.folder / "pyff"
        folder.mkdir()
        (folder / "feed.xml").write_text(metadata.group(*map(metadata.entity, entity_ids)))
        (folder / "pipeline.yaml").write_text(f"""
- when update:
  - load fail_on_error True:
    - {folder / "feed.xml"}
  - break
- when request:
  - select
  - first
  - finalize: {{cacheDuration: PT6H, validUntil: P1D}}
  - sign: {{key: {self.key.key_file}, cert: {self.key.cert_file}}}
  - emit {METADATA_TYPE}
  - break
""")
        super().__init__(
            *(PROJECT / "target/pyff-venv/bin/pyffd", "--foreground", f"--base_dir={folder}"),
            *(f"--host={self.address}", "--port=8080", f"--pid_file={folder}/pid"),
            *("--frequency=0", f"--local_copy_dir={folder}", folder / "pipeline.yaml"),
            log=folder / "log",
        )
        world.own(self).wait_until(self._loads, "pyFF has loaded its feed")

    def _loads(self):
        connection = http.client.HTTPConnection(self.address, 8080, timeout=PATIENCE)
        with closing(connection), suppress(ConnectionError):
            connection.request("POST", "/api/call/update", headers={"Accept": "*/*"})
            return connection.getresponse().status == 200


@pytest.fixture(scope="module")
def daemon(shared_world):
    pyff = Pyff(shared_world, MEMBER, DOTTED)
    url = shared_world.publisher.publish("/stranger.xml", metadata.entity(STRANGER))
    shared_world.serve_dns(Zone("example.test", naptr("stranger", url)))
    upstream = {"url": f"http://{pyff.address}:8080/", "certs": [pyff.key.cert_file]}
    return shared_world.daemon(upstream=[upstream])


@pytest.mark.parametrize("entity_id", [MEMBER, DOTTED])
def test_member_comes_from_pyff_under_its_signature(daemon, entity_id):
    answer = daemon.resolve(entity_id).ok().json
    assert (answer["source"], answer["trust"]["grounds"]) == ("upstream", ["pinned"])


def test_empty_group_for_an_unknown_entity_passes_the_question_on(daemon):
    assert daemon.resolve(STRANGER).ok().json["source"] == "dns"
    assert daemon.resolve("https://nobody.example.test/idp").json["code"] == "not-found"
