import shutil
import subprocess
import sys

from tests.conftest import ROOT

CALLER = """
from sketchlib.callee import answer
from sketchlib.jit import kernel

@kernel
def caller():
    return answer()
"""
CALLEE = "from sketchlib.jit import inlined\n@inlined\ndef answer():\n    return {}\n"
PROGRAM = "from sketchlib.caller import caller; print(caller(), len(caller.stats.cache_hits))"


def test_a_cached_kernel_is_compiled_again_when_a_file_it_calls_changes(tmp_path):
    package = tmp_path / "sketchlib"
    package.mkdir()
    (package / "__init__.py").touch()
    shutil.copy(ROOT / "sketchlib" / "jit.py", package)
    (package / "caller.py").write_text(CALLER)

    def answer_and_cache_hits(value):
        (package / "callee.py").write_text(CALLEE.format(value))
        printed = subprocess.check_output([sys.executable, "-B", "-c", PROGRAM], cwd=tmp_path)
        return tuple(map(int, printed.split()))

    assert [answer_and_cache_hits(value) for value in (1, 1, 2)] == [(1, 0), (1, 1), (2, 0)]
