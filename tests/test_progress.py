import pytest

from bayes_kr.progress import Progress


@pytest.mark.parametrize("shown", [True, False])
def test_a_bar_on_a_terminal_leaves_piped_output_alone(monkeypatch, capsys, shown):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("FORCE_COLOR", "1")
    with Progress(shown).bar("Fitting a:b:c", 2) as advance:
        print("from the simulator")
        advance(1)
    printed = capsys.readouterr()
    assert printed.out == "from the simulator\n"
    assert ("Fitting a:b:c" in printed.err) == shown
