"""`cargo install`, from the checkout and from its last commit. Each is a whole build, so these run
only when named: tests/interop/run cargo_installs.py. CARGO_TARGET_DIR lets them share the work."""

import os

import pytest

from harness.daemon import PROJECT
from harness.deployment import assert_resolves
from harness.process import run


@pytest.mark.parametrize("source", [["--path", PROJECT], ["--git", PROJECT.as_uri()]])
def test_installed_binary_resolves(world, source):
    options = ["--debug", "--locked", "--root", world.folder]
    run("cargo", "install", *source, *options, env=dict(os.environ), timeout=None)
    assert_resolves(world, world.folder / "bin/samlmd")
