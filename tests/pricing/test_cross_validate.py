import pytest
import QuantLib as ql
from support import (
    PUT,
    TODAY,
    curved_market,
    european,
    flat,
    flat_volatility,
    frozen,
    market,
    needs,
    quote,
)

import lbframework as lb

ENGINES = ["analytic"]


def put(minmax=110.0):
    return ql.ContinuousFloatingLookbackOption(minmax, PUT, european(360))


def test_a_native_option_keeps_its_engine():
    needs("Instrument.pricingEngine")
    option = put()
    option.setPricingEngine(ql.AnalyticContinuousFloatingLookbackEngine(market(sigma=0.5)))
    before = option.NPV()
    report = lb.cross_validate(option, market())
    assert report.agree and report["quantlib"].agrees and option.NPV() == before
    assert "analytic" in str(report) and "auto" not in str(report)


def test_a_frozen_pair_is_checked_against_quantlib_too():
    assert lb.cross_validate(*frozen("cont_fixed_call_otm"), engines=ENGINES)["quantlib"].agrees


@pytest.mark.parametrize(
    "option, process, cause",
    [
        (put, lambda: market(dividend=0.05), "r = q"),
        (lambda: put(130.0), lambda: market(rate=0.1, sigma=0.003), "low volatility"),
        (lambda: put(90.0), market, "beyond minmax"),
        (put, curved_market, "flattens"),
        (
            put,
            lambda: ql.BlackScholesProcess(
                quote(100.0), flat(0.05), flat_volatility(0.2, ql.Actual365Fixed())
            ),
            "day counter",
        ),
    ],
)
def test_names_the_cause_where_quantlib_is_no_reference(option, process, cause):
    report = lb.cross_validate(option(), process(), engines=ENGINES)
    assert report.agree and report["quantlib"].agrees is None and cause in report["quantlib"].note


def test_a_wrong_engine_is_caught():
    class Wrong(lb.PricingEngine):
        name, coverage = "wrong", lb.available_engines()["quadrature"].coverage

        def solve(self, contract, model, request):
            return lb.Result(value=10.0, error_estimate=1e-4)

    option = lb.DiscreteFloatingLookbackOption(110.0, [TODAY + 9, TODAY + 90], PUT, european(90))
    report = lb.cross_validate(option, market(), engines=["quadrature", Wrong()])
    assert not report.agree and "DISAGREEMENT: wrong" in str(report)


def test_the_report_in_a_notebook(tmp_path):
    report = lb.cross_validate(put(), market(), engines=["analytic", "integral"])
    assert report._repr_html_().count("<tr>") == 4
    assert len(report.plot(tmp_path / "errors.png").axes[0].lines) == 3
    assert (tmp_path / "errors.png").stat().st_size
