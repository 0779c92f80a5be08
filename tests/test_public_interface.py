"""Programs rely on these names. Add to the lists; never take from them."""

import inspect
from importlib import import_module

import pytest

import feederflex
from feederflex.inputs.tables.settings import FileSettings

OPTIONS = (
    "feeder homes limit_kw ratings sessions prices area load_profile pv_profile sites start days "
    "timezone ev_share pv_share nominal_v seed set"
)
BATCH = f"mechanism guard {OPTIONS} out scheduler workers progress"
FILE_OPTIONS = (
    "columns unit date_order swapped_dates first_day duration_unit stamp decimal missing encoding "
    "sheet table area retail channel readings wide rating_kw fill max_gap_hours"
)
PUBLIC = {
    "feederflex": {
        "Dispatch": "car_kw pv_kw battery_kw appliance_kw device_kw",
        "Envelope": "import_kw export_kw pv_kvar phase_kw events is_grant",
        "Guard": "setup",
        "check_charger": (
            "host port tls_cert tls_key password phases nominal_v wait_seconds car_wait_seconds"
        ),
        "check_mechanism": "mechanism settings",
        "Settings": None,
        "InputError": None,
        "Mechanism": "setup",
        "compare": f"scenario mechanisms guards seeds without_v2g {BATCH}",
        "hosting_capacity": f"scenario mechanisms guards placements {BATCH}",
        "compare_meters": f"scenario mechanism guard seeds placements {OPTIONS} out scheduler "
        "workers progress",
        "export": "scenario database start days out",
        "serve": (
            "scenario demo car_park mechanism guard host port database tls_cert tls_key new_link "
            f"speed {OPTIONS}"
        ),
        "plan": f"scenario {BATCH}",
        "register": "name",
        "read_feeder": "path ratings nominal_v",
        "Feeder": None,
        "sweep": f"scenarios vary feeders mechanisms guards seeds {BATCH}",
        "Result": "summary tables",
        "init": "path",
        "inspect": f"file kind timezone ratings nominal_v out file_timezone {FILE_OPTIONS}",
        "load_result": "folder",
        "reproduce": f"paper mechanism guard {OPTIONS}",
        "run": f"scenario mechanism guard out progress settle rpc key_file {OPTIONS}",
        "settle": "folder rpc key_file progress",
        "SettlementError": None,
    },
    "feederflex.mechanisms.p2p": {
        "Trades": "buyer seller kwh price",
        "car_power": "selling needed_kw min_kw reserve_kw",
        "fit_to_envelope": "household_kw car_kw pv_kw import_kw export_kw min_car_kw max_car_kw",
        "match": "bid_kwh price tie_break",
        "peer_bids": "net_kwh price time_of_use feed_in",
    },
    "feederflex.mechanisms.slots": {
        "Negotiation": "outcome slot price transcript",
        "Negotiator": (
            "initial_price reserve_price time_utility price_weight time_weight strategy deadline "
            "min_utility"
        ),
        "Round": "proposer slots prices utility best received_utility",
        "Window": "start best_start best_end end peak rise fall",
        "negotiate": "car aggregator",
        "price_utility": "price initial reserve minimum",
        "rank_slots": "priority free length weights minimum",
        "window_utility": "slots windows minimum",
    },
    "feederflex.mechanisms.vpp": {
        "Households": "fixed_kw appliance_kw car_kw charge_kw discharge_kw",
        "Party": "ideal reservation decay last_concession",
        "aggregator_front": "low_kw high_kw level_kw solver offers generations seed",
        "household_fronts": "households solver offers generations seed",
        "negotiate": "plant aggregator rounds tolerance bilateral",
    },
    "feederflex.mechanisms.robust": {
        "Day": (
            "price plugged stored_kwh final_kwh trips offers reserve_kw reserve_price "
            "charge_limit_kw"
        ),
        "Offer": "slot kwh price",
        "Trip": "name start kwh level hours",
        "Uncertainty": "price trip plug_hours signal budget",
        "Vehicle": (
            "capacity_kwh charge_kw discharge_kw min_kwh depth_kwh reserve_kwh charge_efficiency "
            "discharge_efficiency wear_cost self_discharge age_years cycles fade_per_year "
            "fade_per_cycle"
        ),
        "plan_day": "vehicle day risk uncertainty",
        "robustness_radius": "vehicle day uncertainty extra_cost risk",
        "stress_test": "vehicle day uncertainty risk samples seed",
    },
    "feederflex.mechanisms.transactive": {
        "Bids": "price kw",
        "Clearing": "price surcharge kw",
        "Plan": "kwh stored_kwh shortfall_kwh",
        "clear_market": (
            "bids inflexible_kw supply_kw supply_price base_price limit_kw max_surcharge"
        ),
        "four_point_bids": (
            "plan_kw forecast_price min_kw max_kw comfort_slider price_spread range_kw deadband"
        ),
        "plan_charging": (
            "price plugged_hours least_kwh stored_kwh full_kwh charge_kw comfort_slider "
            "discharge_kw "
            "drain_kwh export_price charge_efficiency discharge_efficiency wear_cost inconvenience "
            "smoothing"
        ),
    },
}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_public_names_and_their_arguments(name):
    module = import_module(name)
    assert sorted(module.__all__) == sorted(PUBLIC[name])
    for member, arguments in PUBLIC[name].items():
        assert getattr(module, member).__doc__
        if arguments:
            assert list(inspect.signature(getattr(module, member)).parameters) == arguments.split()


def test_inspect_takes_every_file_option():
    assert {*FILE_OPTIONS.split(), "path", "timezone"} == set(FileSettings.model_fields)


@pytest.mark.parametrize(
    "name", ["run", "compare", "sweep", "hosting_capacity", "reproduce", "serve", "inspect"]
)
def test_a_misspelt_keyword_is_refused_before_any_work(name):
    with pytest.raises(TypeError, match=f"{name} has no option 'ratigns'. Did you mean 'ratings'"):
        getattr(feederflex, name)("absent", ratigns=1)


def test_help_explains_every_shared_keyword():
    assert all(f"{name}: " in feederflex.run.__doc__ for name in OPTIONS.split())


def test_the_tools_for_plug_ins():
    tools = """
        Allowance BatteryState Books Bools CarState Cars Dispatch Envelope Event Floats Forecast
        Guard GuardSetup HeatPumpState InputError Ints LinearNetwork Mechanism Observation Prices
        Reading Request Result Routines Rows Settings Setup ShadowFleet Share Stores Tables Trades
        carry compiled fit_dispatch fit_to_envelope lots
    """
    assert import_module("feederflex.plugin").__all__ == tools.split()
