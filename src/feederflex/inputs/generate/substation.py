"""Homes behind one limit, with no network to speak of."""

_VOLTS = 230


def substation_script(homes: int, limit_kw: float) -> str:
    """Write a feeder whose only limit is the rating of one lossless line."""
    amps = 1000 * limit_kw / _VOLTS
    ohms = 1e-4 / amps  # a drop of 0.1 mV at the limit
    impedance = f"R1={ohms:.3g} X1={ohms / 100:.3g} R0={ohms:.3g} X0={ohms / 100:.3g}"
    width = len(str(homes))
    lines = [
        f"! {homes} homes behind a substation of {limit_kw:g} kW, written by feederflex.",
        "Clear",
        f"New Circuit.substation bus1=grid.1 phases=1 basekv={_VOLTS / 1000} {impedance}",
        f"New Line.substation bus1=grid.1 bus2=homes.1 phases=1 {impedance} C1=0 C0=0 "
        f"normamps={amps:.6f}",
        *(
            f"New Load.home{home:0{width}} bus1=homes.1 phases=1 kV={_VOLTS / 1000} kW=0.5 PF=1"
            for home in range(1, homes + 1)
        ),
        f"Set VoltageBases=[{_VOLTS * 3**0.5 / 1000:.7f}]",
        "CalcVoltageBases",
    ]
    return "\n".join(lines) + "\n"
