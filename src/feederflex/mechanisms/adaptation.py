"""How a site gets inside its envelope."""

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
    """Apply `fit_to_envelope`, with cars taking surplus PV up to `absorb_kw`."""
    min_kw, max_kw = now.cars.min_kw, np.maximum(dispatch.car_kw, absorb_kw)
    if envelope.charger_kw:
        min_kw = np.maximum(min_kw, envelope.charger_kw[0])
        max_kw = np.minimum(max_kw, envelope.charger_kw[1])
    car_kw, pv_kw = fit_to_envelope(
        now.household_kw,
        dispatch.car_kw,
        dispatch.pv_kw,
        import_kw=envelope.import_kw,
        export_kw=envelope.export_kw,
        min_car_kw=min_kw,
        max_car_kw=max_kw,
    )
    return Dispatch(car_kw, pv_kw)
