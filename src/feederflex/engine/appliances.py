"""Simulated appliances. One that can wait no longer runs by itself, whatever it is told."""

import numpy as np

from feederflex.model.appliances import (
    COOLING,
    PROGRAMMES,
    Appliances,
    ApplianceState,
    programme_kw,
)
from feederflex.model.arrays import Bools, Floats

_NO_JOB = -1


class SimulatedAppliances:
    """Steps through the jobs and the rooms: equations (1), (3) and (4) of Azar et al.

    Attributes:
        steps_needed: For each job.
        finished: The step after each job's last, or NaN while it is not done.
    """

    def __init__(self, appliances: Appliances, step_hours: float) -> None:
        self._jobs, self._cooling, self._hours = appliances.jobs, appliances.cooling, step_hours
        programmes = [programme_kw(name, step_hours) for name in PROGRAMMES]
        self._lengths = np.array([len(kw) for kw in programmes])
        self._kw = np.array([np.pad(kw, (0, self._lengths.max() - len(kw))) for kw in programmes])
        sites = self._cooling.wanted.shape[1]
        self._job, self._done = np.full((sites, COOLING), _NO_JOB), np.zeros((sites, COOLING), int)
        self._deadline = np.append(self._jobs.deadline, 0)
        self._by_step = np.argsort(self._jobs.asked, kind="stable")
        self._asked = self._jobs.asked[self._by_step]
        self.steps_needed = self._lengths[self._jobs.kind]
        self.finished = np.full(len(self._asked), np.nan)
        self.room_c: Floats = np.full(sites, self._cooling.set_point_c)

    def observe(self, step: int) -> tuple[Floats, ApplianceState]:
        """Return the power that cannot wait, and the rest."""
        new = self._by_step[slice(*np.searchsorted(self._asked, [step, step + 1]))]
        at = self._jobs.site[new], self._jobs.kind[new]
        self._job[at], self._done[at] = new, 0
        shape = len(self._job), COOLING + 1
        state = ApplianceState(
            np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape, bool)
        )
        state.is_new[at] = True
        active = self._job != _NO_JOB
        left = (self._lengths - self._done) * active
        slack = (self._deadline[self._job] - step - left).clip(0) * active
        kw = self._kw[np.arange(COOLING), self._done] * active
        self._must = active & (slack == 0)
        cooling = self._cooling
        self._least_kw, self._usual_kw = (
            cooling.power_to_hold(self.room_c, step, cooling.set_point_c + above_c, self._hours)
            for above_c in (cooling.band_c, 0.0)
        )
        state.optional_kw[:, :COOLING], state.optional_kw[:, COOLING] = (
            kw * ~self._must,
            self._usual_kw - self._least_kw,
        )
        state.run_hours[:, :COOLING], state.slack_hours[:, :COOLING] = (
            left * self._hours,
            slack * self._hours,
        )
        return (kw * self._must).sum(axis=1) + self._least_kw, state

    def act(self, step: int, on: Bools) -> None:
        self._done += (self._must | on[:, :COOLING]) & (self._job != _NO_JOB)
        ended = self._done == self._lengths
        self.finished[self._job[ended]] = step + 1
        self._job[ended], self._done[ended] = _NO_JOB, 0
        cooling_kw = np.where(on[:, COOLING], self._usual_kw, self._least_kw)
        self.room_c = self._cooling.room_after(self.room_c, step, cooling_kw, self._hours)


def power_when_asked(appliances: Appliances, step_hours: float) -> Floats:
    """By step and site, what appliances draw if nothing waits."""
    simulated, power_kw = (
        SimulatedAppliances(appliances, step_hours),
        np.zeros(appliances.cooling.wanted.shape),
    )
    for step in range(len(power_kw)):
        must_kw, state = simulated.observe(step)
        power_kw[step] = must_kw + state.optional_kw.sum(axis=1)
        simulated.act(step, state.optional_kw > 0)
    return power_kw
