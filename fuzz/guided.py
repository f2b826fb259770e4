"""Coverage-guided fuzzing with atheris: python -m fuzz.guided HARNESS [libFuzzer's options]

A harness is a module here with a function `check`.
"""

import importlib
import sys

import atheris

if __name__ == "__main__":
    with atheris.instrument_imports(include=["tcpnc_udp"]):
        target = importlib.import_module(f"fuzz.{sys.argv.pop(1)}")
    atheris.Setup(sys.argv, target.check)
    atheris.Fuzz()
