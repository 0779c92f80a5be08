"""Simulated appliances. One that can wait no longer runs by itself, whatever it is told."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from feederflex.devices.appliances.drawing import draw_appliances
from feederflex.devices.appliances.model import COOLING, PROGRAMMES, Cooling, Jobs, programme_kw
from feederflex.devices.appliances.settings import ApplianceSettings, SiteKeys
from feederflex.model.arrays import Bools, Floats
from feederflex.model.devices import HomeDevices, Street, Tables
from feederflex.model.grouping import Grouping
from feederflex.model.spool import Spool
from feederflex.model.step import Bounds, Dispatch, Envelope, Observation

_NO_JOB = -1
_REFRIGERATOR_KW = 0.06  # its cycles are shorter than most steps, so this is their mean


@dataclass(frozen=True)
class ApplianceState(Bounds):
    """Those that could wait: a row per site, and a column per programme and `COOLING`.

    Each is off, or on at its `max_kw`.

    Attributes:
        run_hours: The running time that is left.
        slack_hours: How long it can still wait.
        is_new: Programmes that are asked for in this step.
    """

    name = "appliance"

    run_hours: Floats
    slack_hours: Floats
    is_new: Bools

    def possible(self, now: Observation, dispatch: Dispatch) -> Dispatch:
        is_on = dispatch.device_kw.get(self.name, self.max_kw) > 0
        return dispatch.setting(self.name, self.max_kw * is_on)

    def give_way(self, now: Observation, dispatch: Dispatch, envelope: Envelope) -> Floats:
        """Switch off those with the most slack until the rest fit."""
        excess_kw = now.net_kw(dispatch) - envelope.import_kw
        kw, sites = dispatch.device_kw[self.name].copy(), np.arange(len(excess_kw))
        for appliance in np.argsort(-self.slack_hours, axis=1, kind="stable").T:
            dropped_kw = kw[sites, appliance] * (excess_kw > 1e-6)
            kw[sites, appliance] -= dropped_kw
            excess_kw -= dropped_kw
        return kw


class HomeAppliances(HomeDevices):
    """Steps through the jobs and the rooms: equations (1), (3) and (4) of Azar et al."""

    name, section = ApplianceState.name, "appliances"
    Settings, SiteKeys = ApplianceSettings, SiteKeys

    def __init__(self, jobs: Jobs, cooling: Cooling, cold_kw: Floats, step_hours: float) -> None:
        self._jobs, self._cooling, self._cold_kw, self._hours = jobs, cooling, cold_kw, step_hours
        programmes = [programme_kw(name, step_hours) for name in PROGRAMMES]
        self._lengths = np.array([len(kw) for kw in programmes])
        self._kw = np.array([np.pad(kw, (0, self._lengths.max() - len(kw))) for kw in programmes])
        sites = self._cooling.wanted.shape[1]
        self._job, self._done = np.full((sites, COOLING), _NO_JOB), np.zeros((sites, COOLING), int)
        self._deadline = np.append(self._jobs.deadline, 0)
        self._by_step = np.argsort(self._jobs.asked, kind="stable")
        self._asked = self._jobs.asked[self._by_step]
        self._finished = np.full(len(self._asked), np.nan)  # the step after each job's last
        self._room_c: Floats = np.full(sites, self._cooling.set_point_c)
        self.site = Grouping(np.arange(sites), sites)

    @classmethod
    def place(cls, settings: ApplianceSettings, street: Street) -> Self | None:
        has = street.stated.get("appliances", street.choose(settings.share, "appliances")) > 0
        if not has.any():
            return None
        clock, cold_kw = street.clock, _REFRIGERATOR_KW * has * ("refrigerator" in settings.kinds)
        drawn = draw_appliances(settings, clock, street.seed, street.names, has)
        placed = cls(*drawn, cold_kw, clock.step_hours)
        unhindered, usual_kw = deepcopy(placed), Spool(len(has))
        for step in range(clock.steps):
            state = unhindered.observe(step)
            usual_kw.add(state.must_kw + state.by_site(state.max_kw))
            unhindered.act(step, state.max_kw)
        placed.usual_kw = usual_kw.as_array()
        return placed

    def observe(self, step: int) -> ApplianceState:
        new = self._by_step[slice(*np.searchsorted(self._asked, [step, step + 1]))]
        at = self._jobs.site[new], self._jobs.kind[new]
        self._job[at], self._done[at] = new, 0
        active, cooling = self._job != _NO_JOB, self._cooling
        left = (self._lengths - self._done) * active
        slack = (self._deadline[self._job] - step - left).clip(0) * active
        kw = self._kw[np.arange(COOLING), self._done] * active
        self._must = active & (slack == 0)
        self._least_kw, self._usual_kw = (
            cooling.power_to_hold(self._room_c, step, cooling.set_point_c + above_c, self._hours)
            for above_c in (cooling.band_c, 0.0)
        )
        max_kw = np.column_stack([kw * ~self._must, self._usual_kw - self._least_kw])
        is_new, nothing = np.zeros(max_kw.shape, bool), np.zeros(len(max_kw))
        is_new[at] = True
        return ApplianceState(
            self.site,
            must_kw=(kw * self._must).sum(axis=1) + self._least_kw + self._cold_kw,
            min_kw=0 * max_kw,
            max_kw=max_kw,
            run_hours=np.column_stack([left * self._hours, nothing]),
            slack_hours=np.column_stack([slack * self._hours, nothing]),
            is_new=is_new,
        )

    def act(self, step: int, kw: Floats) -> Mapping[str, Floats]:
        self._done += (self._must | (kw[:, :COOLING] > 0)) & (self._job != _NO_JOB)
        ended = self._done == self._lengths
        self._finished[self._job[ended]] = step + 1
        self._job[ended], self._done[ended] = _NO_JOB, 0
        cooling_kw = np.where(kw[:, COOLING] > 0, self._usual_kw, self._least_kw)
        self._room_c = self._cooling.room_after(self._room_c, step, cooling_kw, self._hours)
        return {"room_c": self._room_c}

    def tables(self, steps: int) -> Tables:
        jobs, length = self._jobs, self._lengths[self._jobs.kind]
        columns = {
            "site": jobs.site,
            "appliance": pd.Categorical.from_codes(jobs.kind, pd.Index(PROGRAMMES, dtype="str")),
            "asked_step": jobs.asked,
            "deadline_step": jobs.deadline,
            "done_step": self._finished,
            "delay_hours": ((self._finished - jobs.asked - length) * self._hours).round(6),
            "reachable": jobs.asked + length <= jobs.deadline,
        }
        return {
            self.section: {name: values[jobs.asked < steps] for name, values in columns.items()}
        }
