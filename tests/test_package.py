import subprocess
import sys

import pytest

import streamproc


def test_every_public_name_is_there():
    assert [getattr(streamproc, name).__name__ for name in streamproc.__all__] == streamproc.__all__
    with pytest.raises(AttributeError, match="no attribute 'Clint'"):
        streamproc.Clint  # noqa: B018


def test_settings_load_no_heavy_library():
    script = "import sys, streamproc; streamproc.Settings(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "streamproc.settings" in loaded
    assert not {"confluent_kafka", "faust", "numpy", "sqlalchemy"} & set(loaded)
