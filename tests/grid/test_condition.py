"""Transformers' ageing, and voltage unbalance."""

import numpy as np
import pandas as pd
import pytest
from transformer_thermal_model.aging import days_aged
from transformer_thermal_model.model import Model
from transformer_thermal_model.schemas import InputProfile, UserTransformerSpecifications
from transformer_thermal_model.transformer import DistributionTransformer, PaperInsulationType

from feederflex.grid.ageing import Cooling, TransformerSettings, ageing_rate, hot_spot_c
from tests.support import runs
from tests.support.data import real_feeder
from tests.support.feeders import SERVICE, lane
from tests.support.opendss import OpenDss


def test_the_standards_worked_example():
    """A 250 MVA transformer with fans, as `transformer-thermal-model`'s tests quote IEC 60076-7."""
    ends, loads = np.array([190, 365, 500, 705, 730, 745]), [1.0, 0.6, 1.5, 0.3, 2.1, 0.0]
    settings = TransformerSettings(top_oil_rise_c=38.3, hot_spot_rise_c=1.4 * 14.5, loss_ratio=1000)
    fans = Cooling(0.8, 1.3, 150, 7, k11=0.5, k21=2, k22=2)
    loading = np.repeat(loads, np.diff(ends, prepend=0))[:, None]
    before = np.zeros(1), 25.6 + 12.7
    celsius = hot_spot_c(loading, np.full(745, 25.6), 1, settings, before, fans)[ends - 1, 0]
    np.testing.assert_allclose(celsius, [83.8, 54.0, 127.0, 37.54, 138.6, 75.3], atol=1.5)


def test_the_standards_tables_of_hot_spots_and_lost_life():
    """Tables C.1 and C.2 of IEC 60076-7:2005, on which two public transcriptions agree."""
    loading, air_c, published_c = (
        np.array(text.split(), float)
        for text in (
            """.81 .87 .88 .86 .9 .92 .95 .96 .97 1 1.7 1.7 1.73 1.72 1.69 1.68 1.71 1.69 1.67 1.68
            1.63 1.59 1.53 1.49 1.41 1.38 1.32 1.28 1.21 1.19 .87 .88 .87 .86 .85 .87 .83 .86 .85
            .82 .86""",
            """30.3 29.9 29.8 29.5 29.6 29.5 29.5 28.9 29 28.6 28 28.7 27.8 28.1 27.9 27.1 26.9 26.7
            27.2 26.7 26.9 26.5 26.2 26.3 25.4 25.6 25.3 24.8 24.5 24.3 24.1 24.3 24.1 23.4 23.6
            23.8 23.1 23.3 23.1 22.3 22.2""",
            """91.6 92.7 93.2 94.3 95.6 97.2 98.6 100 101.6 118.6 132.1 143.5 152.4 158.8 163.6
            168.2 171.5 173.6 175.7 176.1 175.6 173.8 171.5 167.8 164.3 160.1 156 151.1 146.8 136.9
            129.1 122.8 117.5 113.1 110 106.6 104.5 102.6 100.4 99.3""",
        )
    )
    settings = TransformerSettings(top_oil_rise_c=45, hot_spot_rise_c=35, loss_ratio=8)
    # The tables take Euler steps of 3 minutes, which are exact for these shorter time constants.
    oil, winding = (-3 / np.log(1 - 3 / minutes) for minutes in (150 / 2, 7 * 2))
    fans = Cooling(0.8, 1.3, 2 * oil, winding / 2, k11=0.5, k21=2, k22=2)
    celsius = hot_spot_c(loading[1:, None], air_c[1:], 3, settings, (loading[:1], air_c[0]), fans)
    np.testing.assert_allclose(celsius[:, 0], published_c, atol=0.1)
    assert 3 * ageing_rate(celsius, upgraded_paper=True).sum() == pytest.approx(8851, rel=0.001)


def test_the_rated_current_in_air_of_20_degrees_ages_it_at_the_normal_rate():
    ones = np.ones((9, 1))
    celsius = hot_spot_c(ones, np.full(9, 20), 60, TransformerSettings(), (ones[0], 20))
    np.testing.assert_allclose(ageing_rate(celsius, upgraded_paper=False), 1)
    np.testing.assert_allclose(ageing_rate(celsius + 12, upgraded_paper=False), 4)
    np.testing.assert_allclose(ageing_rate(celsius + 12, upgraded_paper=True), 1)


@pytest.mark.parametrize("paper", PaperInsulationType)
def test_a_run_heats_its_transformer_as_another_model_says(paper):
    feeder = lane()
    feeder.write_text(feeder.read_text().replace("kVAs=[100 100]", "kVAs=[25 25]"))
    is_upgraded = paper != PaperInsulationType.NORMAL
    keys = {"transformers__upgraded_paper": is_upgraded, "time__step_minutes": 30, "days": 3}
    result = runs.run(feeder=feeder, mechanism="cheapest", guard="none", **keys)
    ports = result.power[:9]
    oracle = OpenDss(list(zip(ports.site, ports.phase, strict=True)), feeder)
    kva = (result.power.kw + 1j * result.power.kvar).to_numpy().reshape(-1, 9)
    times = pd.date_range("2025-06-02", periods=len(kva), freq="30min")
    loading = [1000 * oracle.solve(row).loadings[0] for row in kva]
    facts = {"load_loss": 5000, "no_load_loss": 1000, "nom_load_sec_side": 1000}
    facts |= {"top_oil_temp_rise": 55, "winding_oil_gradient": 23, "hot_spot_fac": 1}
    unit = DistributionTransformer(UserTransformerSpecifications(**facts, amb_temp_surcharge=0))
    profile = InputProfile.create(times, loading, result.steps.outdoor_c.to_numpy())
    expected = Model(profile, unit).run().hot_spot_temp_profile
    later = slice(48, None)  # the two start from different temperatures
    np.testing.assert_allclose(result.steps.hot_spot_c[later], expected[later], atol=0.1)
    assert result.summary["max_hot_spot_c"] > 100
    ours = pd.Series(result.steps.hot_spot_c.to_numpy(), times)
    lost_hours = result.transformers.lost_life_hours.item()
    assert lost_hours == pytest.approx(24 * days_aged(ours, paper), rel=0.01)
    assert result.summary["ageing"] == pytest.approx(lost_hours / 72, abs=1e-5)


def test_unbalance_is_that_of_opendss():
    sites = [{"name": name, "car": True} for name in ("h11", "h21", "h31")]
    keys = {"ev_share": 0, "pv_share": 0, "sites": sites, "cars__charger_kw": 11}
    result = runs.run(feeder=lane(), mechanism="cheapest", guard="none", days=2, **keys)
    ports = result.power[:9]
    oracle = OpenDss(list(zip(ports.site, ports.phase, strict=True)), lane())
    expected = []
    for kva in (result.power.kw + 1j * result.power.kvar).to_numpy().reshape(-1, 9):
        oracle.solve(kva).dss.Circuit.SetActiveBus("b3")
        _, positive, negative = oracle.dss.Bus.SeqVoltages()
        expected.append(negative / positive)
    np.testing.assert_allclose(result.steps.unbalance, expected, atol=1e-5)
    assert result.summary["unbalanced_steps"] == (np.array(expected) > 0.02).sum() > 0


def test_unbalance_follows_regulators():
    result = runs.run(**real_feeder("ieee13"), guard="none", ev_share=0, time__step_minutes=60)
    assert 0.005 < result.summary["max_unbalance"] < 0.04


def test_a_feeder_with_no_three_phases_or_no_transformer_has_no_such_figures(tmp_path):
    (service := tmp_path / "service.dss").write_text(SERVICE)
    assert {"ageing", "max_unbalance"} & runs.run(feeder=service).summary.keys() == {"ageing"}
    assert not {"ageing", "max_unbalance"} & runs.run(homes=3).summary.keys()
