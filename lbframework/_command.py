"""Imported first, so that Ctrl-C ends the command quietly while the rest is imported."""

import os
import signal
import sys
import threading


def _is_the_command() -> bool:
    program = getattr(sys, "argv", None) or [""]
    if (
        program[0] == "-m"
    ):  # Python is still looking for the module, which comes before its arguments
        return sys.orig_argv[-len(program)] in (__package__, f"-m{__package__}")
    return os.path.basename(program[0]) in (__package__, f"{__package__}.exe")


if _is_the_command() and threading.current_thread() is threading.main_thread():
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
