"""Random charging problems, and the paper's quadratic program for them in Clarabel."""

import clarabel
import numpy as np
from scipy import sparse

HOURS = 48


def random_problem(seed, *, v2g, slider, smoothing, prices="daily", stay_hours=13.0):
    """Keywords of `plan_charging` for one car with a stay a day."""
    random, hours = np.random.default_rng(seed), np.arange(HOURS)
    daily = 0.1 + 0.06 * np.sin(hours / 24 * 2 * np.pi) + random.normal(0, 0.02, HOURS)
    begins = random.uniform(0, 10) + np.array([0, 24])
    ends = begins + stay_hours
    plugged = sum(
        (np.minimum(hours + 1, b) - np.maximum(hours, a)).clip(0)
        for a, b in zip(begins, ends, strict=True)
    )
    full = random.uniform(30, 90)
    least, drain = np.where(plugged > 0, 0.2 * full, 0), np.zeros(HOURS)
    least[ends.astype(int)], drain[begins.astype(int)] = full, random.uniform(2, 0.38 * full)
    charge_kw = random.choice([3.3, 7.4, 11.5])
    return {
        "price": {"daily": daily, "flat": np.full(HOURS, 0.1), "negative": 3 * daily - 0.35}[
            prices
        ],
        "plugged_hours": plugged,
        "least_kwh": least,
        "drain_kwh": drain,
        "stored_kwh": full,
        "full_kwh": full,
        "charge_kw": charge_kw,
        "discharge_kw": charge_kw * v2g,
        "comfort_slider": slider,
        "charge_efficiency": 0.9,
        "discharge_efficiency": 0.93,
        "wear_cost": 0.008,
        "inconvenience": 0.001,
        "smoothing": smoothing,
    }


def objective(p, kwh, stored_kwh):
    """Equation (10)."""
    money = p["price"] @ kwh + p["wear_cost"] * abs(kwh).sum()
    discomfort = p["inconvenience"] * (p["full_kwh"] - stored_kwh).sum()
    roughness = (kwh**2 / np.maximum(p["plugged_hours"], 1e-12)).sum()
    return (
        p["comfort_slider"] * money
        + (1 - p["comfort_slider"]) * discomfort
        + p["smoothing"] * roughness
    )


def quadratic_program(p):
    """Clarabel's arguments. The variables are energy in, energy out and stored energy, by hour."""
    gain, keep, slider, share = (
        p["charge_efficiency"],
        p["discharge_efficiency"],
        p["comfort_slider"],
        p["plugged_hours"],
    )
    buy, sell = slider * (p["price"] + p["wear_cost"]), slider * (p["price"] - p["wear_cost"])
    most_in = p["charge_kw"] * share
    most_out = p["discharge_kw"] * share * (sell * keep <= buy / gain)
    reach, level = [], p["stored_kwh"]
    for rise in most_in * gain - p["drain_kwh"]:
        reach.append(level := min(level + rise, p["full_kwh"]))
    eye, ones = sparse.eye(HOURS), np.ones(HOURS)
    weights = sparse.diags(2 * p["smoothing"] * (share > 0) / np.maximum(share, 1e-12))
    curvature = sparse.block_diag([sparse.kron(np.ones((2, 2)), weights), 0 * eye])
    balance = sparse.hstack([-gain * eye, eye / keep, eye - sparse.eye(HOURS, k=-1)])
    start = p["stored_kwh"] * (np.arange(HOURS) == 0) - p["drain_kwh"]
    lower = np.concatenate([0 * ones, 0 * ones, np.minimum(p["least_kwh"], reach)])
    upper = np.concatenate([most_in, most_out, p["full_kwh"] * ones])
    return (
        sparse.triu(curvature, format="csc"),
        np.concatenate([buy, -sell, -(1 - slider) * p["inconvenience"] * ones]),
        sparse.vstack([balance, sparse.eye(3 * HOURS), -sparse.eye(3 * HOURS)], format="csc"),
        np.concatenate([start, upper, -lower]),
        [clarabel.ZeroConeT(HOURS), clarabel.NonnegativeConeT(6 * HOURS)],
    )


def solve_with_clarabel(program, tolerance=1e-8):
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    return clarabel.DefaultSolver(*program, settings).solve()
