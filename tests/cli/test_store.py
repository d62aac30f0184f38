import ast
import concurrent.futures
import contextlib
import dataclasses
import os
import pickle
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import ROOT, compilations

import cdopricer as cp
from cdopricer.cli.store import environment
from cdopricer.cli.store.description import describe
from cdopricer.cli.store.folder import Folder
from cdopricer.cli.store.programs import ProgramStore
from cdopricer.cli.store.setup import cache_folder
from cdopricer.numerics import programs
from cdopricer.numerics.programs import compiler_options, install_store, program

pytestmark = pytest.mark.quick
X = np.arange(3.0)
A, B, C = (letter * 64 for letter in "abc")


@program
def scaled(x, factor=2):
    return {"value": x * factor, "label": None if eqx.is_array(factor) else factor}


@program
def negated(x):
    return -x


@program
def applied(function, *arrays):
    return function(*arrays)


class Shift(eqx.Module):
    by: object = eqx.field(static=True)

    def __call__(self, x):
        return x + self.by()


class Run:
    """Stands for one process: a new store, on a source folder that has this module's name."""

    def __init__(self, home, limit=10**9):
        self.source, self.folder, self.traced = home / __name__, home / "programs", []
        self.source.mkdir(exist_ok=True)
        self.store = ProgramStore(Folder(self.folder, limit), [self.source], self.announce)
        install_store(self.store)

    @contextlib.contextmanager
    def announce(self, function):
        self.traced.append(function.__name__)
        yield

    @property
    def entries(self):
        return sorted(self.folder.iterdir())


@pytest.fixture(autouse=True)
def _as_on_the_command_line():
    from jax.experimental.compilation_cache.compilation_cache import reset_cache

    enabled = jax.config.jax_enable_compilation_cache
    jax.config.update("jax_enable_compilation_cache", False)
    reset_cache()
    yield
    install_store(None)
    jax.config.update("jax_enable_compilation_cache", enabled)
    reset_cache()


@pytest.fixture
def compiled(monkeypatch):
    """A list that grows with each program compiled."""
    compiler_options()
    calls, original = [], jax.stages.Lowered.compile
    monkeypatch.setattr(jax.stages.Lowered, "compile", lambda *a: calls.append(a) or original(*a))
    return calls


def test_a_second_run_neither_traces_nor_compiles(tmp_path):
    Run(tmp_path)
    first = scaled(X, factor=3)
    second = Run(tmp_path)
    with compilations() as events:
        again = scaled(X + 1, factor=3)
    assert (first["value"].tolist(), again["value"].tolist()) == ([0, 3, 6], [3, 6, 9])
    assert (type(again["label"]), events, second.traced) == (int, [], [])


def test_equal_values_of_other_types_and_other_shapes_are_other_programs(tmp_path):
    for _ in range(2):
        run = Run(tmp_path)
        types = [scaled(np.array([True]), factor)["value"].dtype for factor in (1, 1.0, True)]
        assert types == [np.int64, np.float64, np.bool_]
        assert scaled(np.array([True, False]), 1)["value"].tolist() == [1, 0]
    assert len(run.entries) == 4


@pytest.mark.parametrize("harm", ["flipped", "truncated", "emptied", "swapped"])
def test_a_damaged_entry_is_never_unpickled_and_is_mended(tmp_path, monkeypatch, harm):
    run = Run(tmp_path)
    scaled(X, 2), scaled(X, 3)
    contents = [entry.read_bytes() for entry in run.entries]
    for entry, own, other in zip(run.entries, contents, contents[::-1], strict=True):
        flipped = bytearray(own)
        flipped[len(own) // 2] ^= 1
        entry.write_bytes({"flipped": flipped, "truncated": own[:-1], "emptied": b"", "swapped": other}[harm])

    loaded, loads = [], pickle.loads
    monkeypatch.setattr(pickle, "loads", lambda content: loaded.append(content) or loads(content))
    for count in (2, 0):
        run = Run(tmp_path)
        assert [scaled(X, factor)["value"][1] for factor in (2, 3)] == [2, 3]
        assert (len(run.traced), len(loaded)) == (count, 2 - count)


def test_the_key_has_the_content_of_the_source_but_not_its_place_or_time(tmp_path, monkeypatch):
    (first := tmp_path / "first").mkdir()
    (Run(first).source / "a.py").write_text("a = 1")
    Run(first)
    scaled(X)
    second = shutil.copytree(first, tmp_path / "second", copy_function=shutil.copyfile)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(second))
    monkeypatch.setattr("platform.node", lambda: "elsewhere")
    moved = Run(second)
    scaled(X)

    before = (file := moved.source / "a.py").stat()
    file.write_text("a = 2")
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    edited = Run(second)
    scaled(X)
    assert (moved.traced, edited.traced) == ([], ["scaled"])


def test_nothing_is_kept_once_the_source_has_changed_under_a_run(tmp_path):
    run = Run(tmp_path)
    (run.source / "a.py").write_text("a = 1")
    assert (scaled(X)["value"][1], run.folder.exists()) == (2, False)


@pytest.mark.parametrize("change", ["processor", "library", "flags", "options", "setting"])
def test_whatever_can_change_the_code_changes_the_key(tmp_path, monkeypatch, change):
    Run(tmp_path)
    scaled(X)
    if change == "processor":
        monkeypatch.setattr(environment, "_processor", lambda: ["another"])
    elif change == "library":
        monkeypatch.setattr("importlib.metadata.version", lambda _: "0")
    elif change == "flags":
        monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true")
    elif change == "options":
        monkeypatch.setattr(programs, "_OPTIONS", {})
    run = Run(tmp_path)
    with jax.default_matmul_precision("float32") if change == "setting" else contextlib.nullcontext():
        scaled(X)
    assert (run.traced, len(run.entries)) == (["scaled"], 2)


def test_closures_are_keyed_by_their_lowered_content(tmp_path, compiled):
    def adding(table):
        return lambda x: x[:1] + table

    # A repr would leave out the one entry in which these differ.
    tables = [np.where(np.arange(5000) == 2500, k, 0.0) for k in (1, 2)]
    for _ in range(2):
        run = Run(tmp_path)
        assert [np.asarray(applied(adding(table), X))[2500] for table in tables * 2] == [1, 2, 1, 2]
        assert [applied(Shift(lambda k=k: k), X).tolist()[0] for k in (4, 5)] == [4, 5]
        assert [applied(f, X, X + 1).tolist()[0] for f in (lambda a, _: -a, lambda _, b: -b)] == [0, -1]
        assert (len(compiled), len(run.entries)) == (6, 6)


def test_a_function_that_is_itself_a_tree_is_kept(tmp_path, compiled):
    slopes = program(eqx.filter_grad(lambda x: x @ x))
    for _ in range(2):
        Run(tmp_path)
        assert (slopes(X).tolist(), len(compiled)) == ([0, 2, 4], 1)


def test_two_functions_of_the_same_arguments_are_two_programs(tmp_path):
    for _ in range(2):
        run = Run(tmp_path)
        assert (scaled(X)["value"].tolist(), negated(X).tolist()) == ([0, 2, 4], [0, -1, -2])
    assert run.traced == []


def test_a_program_with_a_callback_is_neither_kept_nor_shared(tmp_path):
    def calling(k):
        return lambda x: jax.pure_callback(lambda x: np.asarray(x) + k, jax.typeof(x), x)

    run, x = Run(tmp_path), X.astype(np.float32)
    assert [applied(calling(k), x).tolist()[0] for k in (1, 2)] == [1, 2]
    assert not run.folder.exists()


def test_only_what_can_be_seen_whole_is_described():
    @dataclasses.dataclass(frozen=True)
    class Local:
        value: int

    packages = ["cdopricer", "equinox", __name__]
    hidden = [object(), lambda: 1, Local(1), np.arange(3), np.sin, cp.price.__call__, Shift(lambda: 1)]
    hidden[-1] = jax.tree.structure(hidden[-1])
    assert [describe((1, value), packages) for value in hidden] == [None] * len(hidden)
    assert describe(cp.price, ["equinox"]) is None

    engines = [cp.Recursion(), cp.Recursion(max_points=99), cp.Fourier()]
    seen = [0.0, -0.0, 0, False, "0", (0,), [0], cp.Status.OK, cp.price, *map(jax.tree.structure, engines)]
    texts = {describe(value, packages) for value in seen}
    assert len(texts - {None}) == len(seen)
    assert " at 0x" not in "".join(texts)


def test_threads_that_ask_for_one_program_compile_it_once(tmp_path, compiled):
    Run(tmp_path)
    together = threading.Barrier(4)

    def ask(k):
        together.wait()
        return scaled(X + k)["value"].tolist()[0], applied(lambda x: -x, X + k).tolist()[0]

    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        assert list(pool.map(ask, range(4))) == [(2 * k, -k) for k in range(4)]
    assert len(compiled) == 2


def test_a_program_can_be_prepared_ahead_of_its_call(tmp_path, compiled):
    Run(tmp_path).store.prepare(scaled.__wrapped__, (X,), {}, compiler_options())
    assert len(compiled) == 1
    assert (scaled(X + 1)["value"].tolist(), len(compiled)) == ([2, 4, 6], 1)


def test_an_unwritable_folder_only_costs_a_compilation(tmp_path):
    (tmp_path / "programs").write_text("a file is in the way")
    for _ in range(2):
        run = Run(tmp_path)
        assert (scaled(X)["value"].tolist(), run.traced) == ([0, 2, 4], ["scaled"])


def test_the_least_recently_used_and_stale_scratch_files_are_deleted(tmp_path):
    folder = Folder(tmp_path, 2500)
    for key in (A, B):
        folder.write(key, bytes(1000))
    for name in (f"{A}.stale", f"{A}.fresh", "notes.txt"):
        (tmp_path / name).write_bytes(bytes(5000))
    for age, name in enumerate((A, B, f"{A}.stale", "notes.txt")):
        os.utime(tmp_path / name, (age, age))
    assert folder.read(A) == bytes(1000)
    folder.write(C, bytes(1000))
    folder.write(B, bytes(3000))
    assert sorted(path.name for path in tmp_path.iterdir()) == [A, f"{A}.fresh", C, "notes.txt"]


def test_processes_that_write_and_evict_at_once_read_whole_entries_or_none(tmp_path):
    script = """
import pathlib, sys
from cdopricer.cli.store.folder import Folder
folder, found = Folder(pathlib.Path(sys.argv[1]), 250_000), 0
for letter in "abc" * 100:
    folder.write(letter * 64, content := letter.encode() * 100_000)
    assert (read := folder.read(letter * 64)) in (None, content)
    found += read is not None
assert found
"""
    processes = [subprocess.Popen([sys.executable, "-c", script, tmp_path], cwd=ROOT) for _ in range(2)]
    assert [process.wait() for process in processes] == [0, 0]
    assert {path.name for path in tmp_path.iterdir()} < {A, B, C}


def test_the_environment_sets_the_folder_and_its_limit(monkeypatch):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    monkeypatch.delenv("CDOPRICER_CACHE_MB", raising=False)
    assert (cache_folder().path.parts[-2:], cache_folder().limit) == (("jax", "programs"), 10**9)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "here")
    monkeypatch.setenv("CDOPRICER_CACHE_MB", "2.5")
    assert (cache_folder().path, cache_folder().limit) == (Path.cwd() / "here" / "programs", 2_500_000)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "")
    assert cache_folder() is None
    for bad in ("1GB", "-1", "nan", "inf"):
        monkeypatch.setenv("CDOPRICER_CACHE_MB", bad)
        with pytest.raises(cp.InputError, match=f"CDOPRICER_CACHE_MB must be a number of megabytes.*{bad}"):
            cache_folder()


def test_a_fresh_process_loads_a_program_that_calls_lapack(tmp_path):
    (package := tmp_path / "linear").mkdir()
    (package / "__init__.py").write_text("""
import jax.numpy as jnp
from cdopricer.numerics.programs import program
@program
def solve(a, b):
    print("traced")
    return jnp.linalg.solve(a, b)
""")
    script = """
import pathlib, numpy as np, linear
from cdopricer.cli.store.programs import Folder, ProgramStore
from cdopricer.numerics.programs import install_store
install_store(ProgramStore(Folder(pathlib.Path("programs"), 10**9), [pathlib.Path("linear")]))
print(linear.solve(np.diag([2.0, 4.0]), np.ones(2)).tolist())
"""
    variables = dict(os.environ, PYTHONPATH=str(ROOT), JAX_ENABLE_COMPILATION_CACHE="false")
    printed = [
        subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=variables, text=True)
        for _ in range(2)
    ]
    assert printed == ["traced\n[0.5, 0.25]\n", "[0.5, 0.25]\n"]


def test_an_option_that_the_compiler_has_withdrawn_is_left_out(monkeypatch):
    known = compiler_options()
    monkeypatch.setattr(programs, "_OPTIONS", known | {"xla_cpu_withdrawn": True})
    assert compiler_options() == known
    assert program(lambda x: x + 1)(X).tolist() == [1, 2, 3]


@pytest.mark.parametrize("stored", [False, True])
def test_a_program_of_constants_runs_inside_any_transformation(tmp_path, stored):
    if stored:
        Run(tmp_path)

    def function(y):
        return y * scaled(X, np.array(2.0))["value"][1]

    looped = jax.lax.map(function, jnp.ones(1))[0]
    found = [jax.jit(function)(1.0), jax.grad(function)(1.0), jax.vmap(function)(np.ones(1))[0], looped]
    assert found == [2, 2, 2, 2]


def test_a_gradient_passes_through_a_function_in_a_static_field():
    assert jax.grad(lambda y: applied(Shift(lambda: 2 * y), X)[0])(1.0) == 2


def test_the_library_imports_no_unstable_part_of_jax_as_it_loads():
    imported = []
    for file in (*ROOT.glob("cdopricer/**/*.py"), *ROOT.glob("calibration/**/*.py")):
        for node in [] if "store" in file.relative_to(ROOT).parts else ast.parse(file.read_bytes()).body:
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                imported += [prefix + alias.name for alias in node.names]
    assert "jax.numpy" in imported
    assert [name for name in imported if name.startswith(("jax.experimental", "jax.extend", "jax._"))] == []
