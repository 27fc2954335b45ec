from types import SimpleNamespace

import pytest

from bayes_kr.cli import main


@pytest.fixture
def command(capsys):
    """Run ``bayes-kr`` in this process, and return its status and what it printed."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return SimpleNamespace(status=stopped.value.code, out=printed.out, err=printed.err)

    return run
