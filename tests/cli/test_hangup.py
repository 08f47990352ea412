import errno
import io
import logging
import signal
import sys

from mcstudy.cli import app
from mcstudy.study.run.interrupts import Interrupted


def test_a_closed_terminal_does_not_change_the_exit_code(monkeypatch):
    class Closed(io.StringIO):
        def write(self, text):
            raise OSError(errno.EIO, "Input/output error")

    def hung_up(arguments):
        logging.getLogger("mcstudy").warning("interrupted")
        raise Interrupted(signal.SIGHUP)

    monkeypatch.setattr(sys, "stderr", Closed())
    monkeypatch.setattr(app, "_dispatch", hung_up)
    assert app.main([]) == 129
