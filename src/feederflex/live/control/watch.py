"""Holding chargers' meters against the limits that they accepted."""

from feederflex.live.chargers.journal import mean_kw
from feederflex.live.records import Fault, Station, Stay
from feederflex.live.state import State

_OVER_SHARE, _OVER_KW = 1.1, 0.3
_IDLE_SHARE = 0.05
_SHORTEST_SHARE = 0.25  # of a step, to judge by
_SETTLING_SECONDS = 30  # that a car may take to follow a new limit
_LEFT_KWH = 0.1


def watch(state: State, station: Station) -> None:
    if not (stay := station.stay):
        return
    plant, monitor, now = state.plant, state.monitor, state.clock.now()
    heard = stay.last.time if stay.last else stay.started
    # A paused charger need not report.
    allowed = [
        start for start, kw in station.limits.items() if kw and start + plant.step_seconds > heard
    ]
    if allowed and now - max(min(allowed), heard) > plant.valid_seconds:
        minutes = (now - heard) / 60
        monitor.set_fault(station, Fault.STALE, f"no usable meter value for {minutes:.0f} minutes")
    if not (judged := _limit_and_power(state, station)):
        return
    limit_kw, kw = judged
    is_over = kw > _OVER_SHARE * max(limit_kw, 0) + _OVER_KW
    if is_over or limit_kw < station.rating_kw / _OVER_SHARE - _OVER_KW:
        cause = (
            f"it drew {kw:.1f} kW under a limit of {limit_kw:.1f}; it counts as uncontrolled load"
        )
        monitor.set_fault(station, Fault.IGNORES, cause if is_over else None)
    if limit_kw > 0:
        is_stalled = kw < _IDLE_SHARE * limit_kw
        if is_stalled and is_wanting(stay):
            state.changed.add(station.site)
            monitor.set_fault(
                station, Fault.STALLED, f"it is offered {limit_kw:.1f} kW, and takes none"
            )
        else:
            monitor.set_fault(station, Fault.STALLED, None)
        stay.is_full = is_stalled and not is_wanting(stay)


def is_wanting(stay: Stay) -> bool:
    return stay.need_kwh - stay.kwh_since(stay.first) > _LEFT_KWH


def _limit_and_power(state: State, station: Station) -> tuple[float, float] | None:
    """In the latest step with enough meter values."""
    seconds, present = state.plant.step_seconds, state.plant.step_start(state.clock.now())
    for start in (present, present - seconds):
        inside = [
            s for s in station.recent if start + _SETTLING_SECONDS <= s.time <= start + seconds
        ]
        limit_kw = station.limits.get(start, station.held_kw)
        if inside and inside[-1].time - inside[0].time >= _SHORTEST_SHARE * seconds:
            return None if limit_kw is None else (limit_kw, mean_kw(inside[0], inside[-1]))
    return None
