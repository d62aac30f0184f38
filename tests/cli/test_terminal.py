import json
import os
import re
import select
import signal
import subprocess
import sys

import pytest
from support import ROOT

import cdopricer as cp
from calibration.history.task import NAMES
from cdopricer.cli.inputs.loss_model import COPULAS
from cdopricer.cli.inputs.selection import ENGINE_NAMES
from cdopricer.cli.options import names
from cdopricer.dynamic.cohort.exact import POINTS

pytestmark = pytest.mark.quick
COMMANDS = ["calibrate", "price", "risk", "loss", "filter", "demo"]
VARIABLES = dict(os.environ, TERM="xterm", COLUMNS="80", PYTHONUTF8="1", JAX_COMPILATION_CACHE_DIR="")
ESCAPE = r"\x1b\[[?\d;]*[a-zA-Z]"
# Work that goes on only when it is told to, so that no test depends on the clock.
WORK = """
import sys
from cdopricer.cli.render import output, progress
progress._DELAY = {delay}
def pricer(): ...
pricer.__module__ = "cdopricer.pricing.tranche.legs"
with progress.shown():
    progress.stage("Risk: trade 7 of 30")
    with progress.compiling(pricer):
        sys.stdin.readline()
    output.notice("note: first")
    output.print_table("Prices", ["Trade"], [["a"]])
    progress.stage("Writing [red]the report")
    if sys.stdin.readline() == "fail\\n":
        sys.exit("error: failed")
    output.print_json(dict(a=1))
"""
PRINTED = ["note: first", "Prices", "Trade", "─────", "a", ""]


class Terminal:
    """Runs Python with a pseudo-terminal as its standard error and, unless it is piped, its output."""

    def __init__(self, script, *arguments, stdout=None):
        self.master, slave = pytest.importorskip("pty").openpty()
        # A test run that was started in the background would pass on that it ignores Ctrl-C.
        script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n" + script
        self.received = b""
        self.process = subprocess.Popen(
            [sys.executable, "-c", script, *arguments],
            stdin=subprocess.PIPE,
            stdout=stdout or slave,
            stderr=slave,
            cwd=ROOT,
            env=VARIABLES,
        )
        os.close(slave)

    def _read(self):
        assert select.select([self.master], [], [], 120)[0], self.received
        try:
            more = os.read(self.master, 4096)
        except OSError:  # How Linux says that the other end has closed.
            more = b""
        self.received += more
        return more

    def wait_for(self, pattern):
        while not re.search(pattern, re.sub(ESCAPE, "", self.received.decode(errors="ignore"))):
            assert self._read(), self.received

    def send(self, line):
        os.write(self.process.stdin.fileno(), f"{line}\n".encode())

    def finish(self):
        """The exit status, and what was piped."""
        self.process.stdin.close()
        self.process.stdin = None
        while self._read():
            pass
        os.close(self.master)
        piped, _ = self.process.communicate()
        return self.process.returncode, piped

    @property
    def screen(self):
        """The lines left to see."""
        lines, row, column = [""], 0, 0
        for piece in re.findall(f"{ESCAPE}|.|\n", self.received.decode()):
            if piece == "\r":
                column = 0
            elif piece == "\n":
                row += 1
                lines += [""] * (row + 1 - len(lines))
            elif piece == "\x1b[1A":
                row -= 1
            elif piece == "\x1b[2K":
                lines[row] = ""
            elif len(piece) == 1:
                lines[row] = lines[row][:column].ljust(column) + piece + lines[row][column + 1 :]
                column += 1
        return [line.rstrip() for line in "\n".join(lines).rstrip().splitlines()]

    @property
    def shows_cursor(self):
        return self.received.rfind(b"\x1b[?25h") >= self.received.rfind(b"\x1b[?25l")


def at_the_report(**options):
    terminal = Terminal(WORK.format(delay=0), **options)
    terminal.wait_for(r"\d:\d\d Risk: trade 7 of 30 \(compiling the pricer\)")
    terminal.send("")
    terminal.wait_for(r"\d:\d\d Writing \[red\]the report")
    return terminal


def test_progress_is_shown_and_leaves_only_the_output():
    terminal = at_the_report()
    assert terminal.finish() == (0, None)
    assert terminal.screen == [*PRINTED, "{", ' "a": 1', "}"]
    assert terminal.shows_cursor


def test_piped_output_has_none_of_it():
    terminal = at_the_report(stdout=subprocess.PIPE)
    status, piped = terminal.finish()
    assert (status, terminal.screen) == (0, ["note: first"])
    assert [line.rstrip() for line in piped.decode().splitlines()] == [*PRINTED[1:], "{", ' "a": 1', "}"]


@pytest.mark.parametrize("ending", ["error: failed", "KeyboardInterrupt"])
def test_an_error_or_an_interrupt_erases_it_and_leaves_the_cursor(ending):
    terminal = at_the_report()
    if ending == "KeyboardInterrupt":
        terminal.process.send_signal(signal.SIGINT)
        terminal.wait_for(ending)
    else:
        terminal.send("fail")
    assert terminal.finish()[0] != 0
    assert (terminal.screen[:6], terminal.screen[-1]) == (PRINTED, ending)
    assert "Writing" not in "".join(terminal.screen)
    assert terminal.shows_cursor


def test_a_command_that_ends_before_the_delay_shows_nothing():
    terminal = Terminal(WORK.format(delay=1e6), stdout=subprocess.PIPE)
    assert (terminal.finish()[0], terminal.received) == (0, b"note: first\r\n")


def test_a_pipe_gets_nothing_even_where_colour_is_forced():
    script = WORK.format(delay=0).replace("sys.stdin.readline()\n", "__import__('time').sleep(0.3)\n")
    variables = VARIABLES | {"FORCE_COLOR": "1"}
    done = subprocess.run(
        [sys.executable, "-c", script], input=b"", capture_output=True, cwd=ROOT, env=variables
    )
    assert (done.returncode, done.stderr) == (0, b"note: first\n")


def test_a_real_command_shows_its_stages_from_the_import_of_jax(tmp_path):
    # It cannot get past reading its table until the test writes it.
    os.mkfifo(table := tmp_path / "quotes.csv")
    script = "from cdopricer.cli import main; main.progress._DELAY = 0; main.main()"
    terminal = Terminal(script, "calibrate", table)
    terminal.wait_for("(?s)Loading JAX.*Reading the inputs")
    terminal.process.send_signal(signal.SIGINT)
    assert (terminal.finish()[0], terminal.screen, terminal.shows_cursor) == (130, [], True)


@pytest.mark.parametrize("command", [[], *([name] for name in COMMANDS)], ids=["cdopricer", *COMMANDS])
def test_help_does_not_import_jax(command):
    arguments = [sys.executable, "-X", "importtime", "-m", "cdopricer.cli", *command, "--help"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True, cwd=ROOT)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "Usage" in done.stdout
    assert imported & {"typer", "jax", "numpy", "calibration"} == {"typer"}


def test_the_help_lists_the_real_names():
    assert ", ".join(names.ENGINES) == ENGINE_NAMES
    assert (names.FITTED_MODELS, list(names.LOSS_COPULAS), names.FILTER_POINTS) == (NAMES, COPULAS, POINTS)


def test_the_lazy_package_has_all_that_its_stub_promises():
    script = """
import json, sys, cdopricer
early = "jax" in sys.modules
from cdopricer import large_deviations, dynamic
exec("from cdopricer import *", found := {})
del found["__builtins__"]
print(json.dumps([early, sorted(found), dir(cdopricer), "cdopricer.cli" in sys.modules]))
"""
    early, found, listed, has_cli = json.loads(
        subprocess.check_output([sys.executable, "-c", script], cwd=ROOT)
    )
    promised = sorted(re.findall(r'"(\w+)",', (ROOT / "cdopricer" / "__init__.pyi").read_text()))
    assert (early, has_cli) == (False, False)
    assert found == promised == cp.__all__
    assert set(promised) <= set(listed)
