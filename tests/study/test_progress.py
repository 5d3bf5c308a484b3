"""What a long step shows while it runs. The clock is the test's own."""

import io
from types import SimpleNamespace

import pytest
from numba.core import event
from rich.console import Console

from fitting.problem.likelihoods.state_space import particles
from fitting.terminal.progress import Display, progress_display


class Screen:
    def __init__(self, terminal=False):
        self.now = 0.0
        self.file = io.StringIO()
        self.display = Display(Console(file=self.file, force_terminal=terminal, width=200), lambda: self.now)

    def at(self, now, done=None):
        self.now = now
        if done is not None:
            self.display.update("a: sample", done, "")
        self.display.refresh()


def test_a_pipe_gets_occasional_lines_with_the_time_so_far_and_then_the_time_left():
    screen = Screen()
    for now, done in [(0, 0.0), (19, None), (20, None), (30, 0.5), (40, 0.6), (55, 0.2), (70, None)]:
        screen.at(now, done)
    screen.display.update("a: sample", None, "done")
    screen.at(200)
    assert screen.file.getvalue().splitlines() == [
        "a: sample, 20 s so far",
        "a: sample, 40 s so far, 60 % done, about 40 s left",  # a tenth took 10 s
        "a: sample, 1 min 10 s so far, 20 % done",  # the plan grew, so the pace is unknown
        "a: sample done (70.0 s)",
    ]


def test_a_terminal_has_the_same_beside_its_bar():
    screen = Screen(terminal=True)
    for now, done in [(0, 0.0), (30, 0.5), (40, 0.6)]:
        screen.at(now, done)
    (task,) = screen.display.bars.tasks
    assert (task.completed, task.fields["status"]) == (0.6, "40 s so far, 60 % done, about 40 s left")


@pytest.mark.parametrize(("module", "notices"), [(particles.__name__, 1), ("fitting.solve.driver", 0)])
def test_compiling_the_particle_filter_is_announced_once(capsys, module, notices):
    dispatcher = SimpleNamespace(py_func=SimpleNamespace(__module__=module))
    with progress_display():
        for _ in range(2):
            with event.trigger_event("numba:compile", data={"dispatcher": dispatcher}):
                pass
    assert capsys.readouterr().err.count("Compiling") == notices
