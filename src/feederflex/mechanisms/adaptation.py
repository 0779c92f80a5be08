"""How a site gets inside its envelope."""

from dataclasses import replace

import numpy as np

from feederflex.model.arrays import Floats
from feederflex.model.step import Dispatch, Envelope, Observation


def fit_to_envelope(
    household_kw: Floats,
    car_kw: Floats,
    pv_kw: Floats,
    *,
    import_kw: Floats,
    export_kw: Floats,
    min_car_kw: Floats,
    max_car_kw: Floats,
) -> tuple[Floats, Floats]:
    """Change the car's power first, and curtail PV only for what remains.

    This is Algorithm 2 and equations (21)-(27) of Hoque et al., "Dynamic Operating
    Envelope-Based Local Energy Market for Prosumers with Electric Vehicles". Above the import
    limit a car charges less, then discharges. Above the export limit it discharges less, then
    charges. Household load is never touched.

    Args:
        household_kw: Each site's inflexible load.
        car_kw: The power that its car asked for, positive to charge.
        pv_kw: Its PV output, 0 or more.
        import_kw: Its import limit, 0 or more.
        export_kw: Its export limit, 0 or more.
        min_car_kw: The lowest power that its car can be made to take.
        max_car_kw: The highest.

    Returns:
        The car's power and the PV output, in kW.
    """
    surplus_kw = pv_kw - household_kw
    car_kw = np.minimum(np.maximum(car_kw, surplus_kw - export_kw), surplus_kw + import_kw)
    car_kw = np.minimum(np.maximum(car_kw, min_car_kw), max_car_kw)
    return car_kw, np.minimum(pv_kw, np.maximum(household_kw + car_kw + export_kw, 0))


def fit_dispatch(
    now: Observation, dispatch: Dispatch, envelope: Envelope, *, absorb_kw: Floats
) -> Dispatch:
    """Apply `fit_to_envelope`, with cars taking surplus PV up to `absorb_kw`.

    Home batteries yield before cars do, and then appliances that can wait.
    """
    dispatch = _fit_appliances(now, _fit_battery(now, dispatch, envelope), envelope)
    min_kw, max_kw = now.cars.min_kw, np.maximum(dispatch.car_kw, absorb_kw)
    if envelope.charger_kw:
        min_kw = np.maximum(min_kw, envelope.charger_kw[0])
        max_kw = np.minimum(max_kw, envelope.charger_kw[1])
    car_kw, pv_kw = fit_to_envelope(
        dispatch.load_kw(now.household_kw),
        dispatch.car_kw,
        dispatch.pv_kw,
        import_kw=envelope.import_kw,
        export_kw=envelope.export_kw,
        min_car_kw=min_kw,
        max_car_kw=max_kw,
    )
    return Dispatch(car_kw, pv_kw, dispatch.battery_kw, dispatch.appliance_kw)


def own_use_kw(surplus_kw: Floats, car_kw: Floats, range_kw: tuple[Floats, Floats]) -> Floats:
    """A home battery stores the PV that house and car leave over, and supplies the house."""
    return np.clip(surplus_kw - np.clip(car_kw, 0, surplus_kw.clip(0)), *range_kw)


def _fit_battery(now: Observation, dispatch: Dispatch, envelope: Envelope) -> Dispatch:
    if dispatch.battery_kw is None or now.battery_range_kw is None:
        return dispatch
    net_kw = dispatch.net_kw(now.household_kw)
    battery_kw = (
        dispatch.battery_kw + np.clip(net_kw, -envelope.export_kw, envelope.import_kw) - net_kw
    )
    # It is not emptied for a car's sake, nor filled by one.
    most_kw = np.minimum(
        now.battery_range_kw[1],
        np.maximum(dispatch.battery_kw, dispatch.pv_kw - now.household_kw).clip(0),
    )
    return replace(
        dispatch, battery_kw=battery_kw.clip(np.minimum(dispatch.battery_kw, 0), most_kw)
    )


def _fit_appliances(now: Observation, dispatch: Dispatch, envelope: Envelope) -> Dispatch:
    """Switch off those with the most slack until the rest fit."""
    if dispatch.appliance_kw is None or now.appliances is None:
        return dispatch
    excess_kw = dispatch.net_kw(now.household_kw) - envelope.import_kw
    kw, sites = dispatch.appliance_kw.copy(), np.arange(len(excess_kw))
    for appliance in np.argsort(-now.appliances.slack_hours, axis=1, kind="stable").T:
        dropped_kw = kw[sites, appliance] * (excess_kw > 1e-6)
        kw[sites, appliance] -= dropped_kw
        excess_kw -= dropped_kw
    return replace(dispatch, appliance_kw=kw)
