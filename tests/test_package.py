"""The package as installed: its docstrings, its examples and its manual."""

import doctest
import importlib
import importlib.metadata
import re
import runpy
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

import matplotlib.pyplot
import numpy as np
import pytest

import cyarp
import cyarp.interpolative as sli
from helpers import ROOT, data_file, python, succeeded

PUBLIC = [
    *(("cyarp", name) for name in cyarp.__all__),
    *(("cyarp.interpolative", name) for name in sli.__all__),
    ("cyarp.sklearn", "ARPSelector"),
    ("cyarp.sklearn", "ARPNystroem"),
    ("cyarp.mpi", "row_id"),
    ("cyarp.dask", "row_id"),
    ("cyarp.dask", "column_id"),
]


@pytest.mark.parametrize(("module", "name"), PUBLIC)
def test_docstring_examples(module, name):
    if module == "cyarp.mpi" and not find_spec("mpi4py"):
        pytest.skip("needs MPI: pip install mpi4py mpich")
    text = getattr(importlib.import_module(module), name).__doc__
    test = doctest.DocTestParser().get_doctest(text, {"np": np, "cyarp": cyarp}, name, None, 0)
    results = doctest.DocTestRunner().run(test)
    assert results.attempted
    assert not results.failed
    assert re.search(rf"^   {name}$", (ROOT / "docs" / "api.md").read_text("utf-8"), re.M)


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.M)


PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", list(filter(python_blocks, PAGES)), ids=lambda page: page.name)
def test_the_code_of_the_manual(page, tmp_path, monkeypatch):
    """A page is one program, which makes its own assertions."""
    blocks = python_blocks(page)
    assert any("assert " in block for block in blocks)
    if not find_spec("mpi4py"):
        blocks = [block for block in blocks if "mpi4py" not in block]
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    exec(compile("\n".join(blocks), str(page), "exec"), {})
    matplotlib.pyplot.close("all")


@pytest.mark.parametrize(
    ("name", "args", "expected"),
    [
        ("kernel_block", [], "true error"),
        ("hierarchical", [], "62 blocks"),
        ("active_regression", [], "labels"),
        ("deim_sensors", ["sensors.png"], "wrote sensors.png"),
        ("kernel_ridge", ["cg.png"], "wrote cg.png"),
        ("geo_genes", ["series.txt"], "2 of 3 probes"),
        ("geo_genes", None, "of 22268 probes"),
    ],
)
def test_examples(name, args, expected, tmp_path, monkeypatch, capsys):
    if args is None:
        args = [str(data_file("GSE14520-GPL571_series_matrix.txt.gz"))]
    (tmp_path / "series.txt").write_text("!Series_title\nID_REF\ta\tb\np\t1\t2\nq\t3\t5\nr\t1\t0\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [name, *args])
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert expected in capsys.readouterr().out


def test_the_version_is_stated_alike():
    assert cyarp.__version__ == importlib.metadata.version("cyarp")
    assert f"version: {cyarp.__version__}" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert f'version: "{cyarp.__version__}"' in (ROOT / ".ci/recipe/recipe.yaml").read_text("utf-8")


def test_every_source_file_is_installed():
    installed, source = Path(cyarp.__file__).parent, ROOT / "cyarp"
    files = [path for suffix in ("py", "pyi", "m") for path in source.rglob(f"*.{suffix}")]
    assert len(files) > 100
    assert [path for path in files if not (installed / path.relative_to(source)).exists()] == []


def test_only_numpy_and_scipy_are_needed():
    script = "import sys, cyarp._cli.main; print(*sys.modules)"
    extras = {"h5py", "matplotlib", "mpi4py", "pandas", "sklearn", "tqdm", "zarr"}
    assert not extras & set(succeeded(python("-c", script)).split())


def test_the_unbuilt_source_folder_says_what_to_do(tmp_path):
    shutil.copytree(ROOT / "cyarp", tmp_path / "cyarp", copy_function=shutil.copy)
    process = python("-S", "-c", "import cyarp", cwd=tmp_path)
    assert "ImportError" in process.stderr
    assert "`pip install .`" in process.stderr


def test_a_scipy_with_other_blas_signatures_is_named():
    script = """if True:
        from scipy.linalg.cython_blas import __pyx_capi__ as routines
        routines["dgemm"] = routines["sgemm"]
        import cyarp
    """
    assert "ImportError: cyarp was built for a SciPy whose" in python("-c", script).stderr
