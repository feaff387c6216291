"""The members that our base classes gained after the first release, by the name of the class.

A plugin of that release may use any of these names for something of its own; see `subclasses`.
The list is closed. A new hook is a class to opt into, and never a new member of these.
"""

from .introspection import is_ours

_LATER = {
    "Contract": """
        _first_record _statistic_fields decided describes_itself fixes_today kinks known_value
        ladder legs never_negative notes payoff_jump pays pays_only_at_expiry schedule
        schedule_under sees_only_its_events simplified smile_strike statistics tolerance_unit
        watching
    """,
    "PathOption": """
        _along_the_forward _barrier_kinks _check_dates _european_if_it_must_be _pays _with_barrier
        barrier best_discount cap capped exercised final_statistic gain held_or_exercised
        is_exercisable payment record settlement_features
    """,
    "Asian": """
        fixing_weights future_sum geometric linear_form mean weights
    """,
    "PayoffLookback": "fixings mean_payoff",
    "Model": """
        JUMP_RANGES PARTS RANGES _chain_points _delayed_methods _is_volatility _persistence _walk
        affine as_yield between_dividends chain_cells chain_on chain_orders dated_dividends
        depends_on_time details during finite_jumps forward_calls from_fitted has_finite_jumps
        is_homogeneous jump_cumulant jump_drift least_volatility local_variances log_moments
        log_reach lognormal_variance moves_with_spot narrowest_volatility overshoot parts
        parts_ignored reaches_zero sample_with_drops spots variance_knots variance_periods
        volatility_chain volatility_correlation warnings weighted_log_moments with_dividend_shift
        with_rate_shift with_spot without_market
    """,
    "Lognormal": "reach",
    "Regimes": "has_leverage",
    "PricingEngine": """
        _add_whole_greeks _evaluate_whole _on_the_grid _takes_apart _that_gave _wholes
        _with_effort batch_key batch_of defers_to evaluate_batch evaluate_near following_the_spot
        in_spot is_witness keeps_own_tolerance line_for plugin_claims solve_batch
    """,
    "StochasticProcess": """
        _sigma clock_changed conversion freeze_at market notes origin plugin_claims
        spot_ticks_alone with_black_scholes with_parameters
    """,
    "Terms": """
        cap fixing_dates frozen index last_day payment present read_from settle settlement
    """,
    "LookbackInstrument": """
        _quanto_greek _result impliedVolatility plugin_claims qlambda qrho qvega
    """,
}
# Those that a class had before its base did.
_FIRST = {"Lookback": "barrier watching"}


def later_members(cls: type) -> set[str]:
    """Those that a class has from ours."""
    ours = [base.__name__ for base in cls.__mro__ if is_ours(base.__module__)]
    later, first = (
        {n for name in ours for n in each.get(name, "").split()} for each in (_LATER, _FIRST)
    )
    return later - first
