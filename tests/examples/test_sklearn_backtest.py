from examples import sklearn_backtest


def test_the_example_shows_that_calibrating_once_fails_after_the_change(capsys):
    sklearn_backtest.main()
    shown = capsys.readouterr().out
    assert "adaptive did best at 90%" in shown
    assert "split missed the level" in shown
