import inspect
import re
import subprocess
import sys

import pytest

from reweave import models


def test_every_exported_name_loads_and_is_described():
    for_type_checkers = re.findall(r"import (\w+) as \1\n", inspect.getsource(models))
    assert sorted(for_type_checkers) == models.__all__
    for name in models.__all__:
        assert getattr(models, name).__name__ == name and getattr(models, name).__doc__ and name in dir(models)
    with pytest.raises(AttributeError, match="no attribute 'absent'"):
        _ = models.absent


def test_nothing_loads_before_it_is_used_and_submodules_are_still_found():
    program = """
import sys, reweave.models
assert "numpy" not in sys.modules
from reweave.models import loader
print(loader.__name__)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout == "reweave.models.loader\n", done.stderr
