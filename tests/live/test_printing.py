"""What things say of themselves in a notebook."""

import QuantLib as ql
from desk_markets import grid_surface, index_quotes, process_on
from support import PUT, TODAY

import lbframework as lb

DATES = [TODAY + 30 * n for n in range(1, 5)]
EXERCISE = ql.EuropeanExercise(DATES[-1])


def test_an_instrument_prints_its_terms_on_any_day():
    put = lb.DiscreteFloatingLookbackOption(104.0, DATES, PUT, EXERCISE, cap=20.0)
    option = lb.BarrierLookbackOption(ql.Barrier.DownOut, 80.0, put, rebate=1.5)
    for days in (0, 400):
        ql.Settings.instance().evaluationDate = TODAY + days
        for words in (
            "<BarrierLookbackOption: floating lookback put, expiry 2027-05-04",
            "cap 20",
            "4 dates from 2027-02-03 to 2027-05-04",
            "down-and-out at 80 to 2027-05-04 with a rebate of 1.5",
            "extremum 104",
        ):
            assert words in repr(option)


def test_a_missing_fixing_does_not_stop_it():
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, 95.0)
    asian = lb.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, DATES, payoff, EXERCISE)
    ql.Settings.instance().evaluationDate = TODAY + 45
    assert "average call, strike 95" in repr(asian)


def test_a_result_and_a_fit_are_small_tables():
    option = lb.DiscreteFloatingLookbackOption(104.0, DATES, PUT, EXERCISE)
    option.setPricingEngine(lb.make_engine("auto", process_on(grid_surface(index_quotes()))))
    delta, result = option.delta(), option.result
    assert str(result).splitlines()[0].split() == ["value", f"{result.value:.8g}"]
    assert f"<td>delta</td><td>{delta:.8g}</td>" in result._repr_html_()
    assert "<td>max_error</td>" in result.details["smile_fit"]._repr_html_()
    assert "&lt;b&gt;" in result.but(notes=("<b>",))._repr_html_()
