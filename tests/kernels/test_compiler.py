import platform
from pathlib import Path

import pytest

PROBE = """
import fockmpi as fm
from fockmpi.kernels.paths import list_configurations as kernel
assert fm.Bosons("a", 2, 2).configurations(0, 3).tolist() == [[2, 0], [1, 1], [0, 2]]
print("compiled" if kernel.stats.cache_misses else "loaded")
"""


def test_of_ranks_that_start_at_once_only_one_compiles(launch, tmp_path):
    result = launch("-c", PROBE, ranks=3, env={"FOCKMPI_CACHE_DIR": str(tmp_path)})
    assert (result.stdout.count("compiled"), result.stdout.count("loaded")) == (1, 2)


def test_a_damaged_cache_is_replaced(launch, tmp_path):
    environment = {"FOCKMPI_CACHE_DIR": str(tmp_path)}
    launch("-c", PROBE, env=environment)
    for file in tmp_path.rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:100])
    assert [launch("-c", PROBE, env=environment).stdout for _ in range(2)] == ["compiled\n", "loaded\n"]


def test_folders_that_cannot_be_written_are_passed_over(launch, tmp_path):
    (tmp_path / "file").touch()
    blocked = dict.fromkeys(["FOCKMPI_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"], str(tmp_path / "file" / "in"))
    assert launch("-c", PROBE, env=blocked | {"TMPDIR": str(tmp_path)}).stdout == "compiled\n"
    assert list(tmp_path.glob("fockmpi-*/paths-*/**/*.nbc"))


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names an x86 processor")
def test_the_kernels_on_a_processor_with_narrower_registers(launch):
    tests = Path(__file__).parents[1]
    files = tests / "action" / "test_kernels.py", tests / "measure" / "test_density.py"
    chosen = "terms and (BF or many) and not FBF"
    environment = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "+sse2"}
    result = launch("-m", "pytest", "-q", "-p", "no:cacheprovider", "-k", chosen, *files, env=environment, timeout=550)
    assert result.returncode == 0, result.stdout
