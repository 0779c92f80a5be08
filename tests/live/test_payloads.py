"""What the service sends, against the `ocpp` library's own conversion and check."""

import json

import numpy as np
import pytest
from ocpp import v16, v21, v201
from ocpp.charge_point import remove_nones, serialize_as_dict, snake_to_camel_case
from ocpp.exceptions import OCPPError
from ocpp.messages import Call, validate_payload

from feederflex.live.chargers.payloads import payload_of

pytestmark = pytest.mark.anyio


def profile(version, number=1, limit=21.4, unit="A", **more):
    periods = [{"start_period": 0, "limit": limit, "number_phases": None, **more}]
    schedule = {"charging_rate_unit": unit, "charging_schedule_period": periods}
    kind = {
        "stack_level": 0,
        "charging_profile_purpose": "TxProfile",
        "charging_profile_kind": "Relative",
    }
    if version == "1.6":
        own = v16.datatypes.ChargingProfile(number, charging_schedule=schedule, **kind)
        return v16.call.SetChargingProfile(1, own)
    own = {"id": number, "charging_schedule": [{"id": 1, **schedule}], **kind}
    return {"2.0.1": v201, "2.1": v21}[version].call.SetChargingProfile(1, own)


@pytest.mark.parametrize("version", ["1.6", "2.0.1", "2.1"])
@pytest.mark.parametrize(
    "change",
    [
        {},
        {"limit": np.float64(16.3)},
        {"limit": 4.11},
        {"limit": "6"},
        {"number": 1.0},
        {"number": None},
        {"unit": "kW"},
        {"stranger": 1},
    ],
    ids=str,
)
async def test_a_profile_is_sent_or_refused_as_the_library_would(version, change):
    message = profile(version, **change)
    expected = snake_to_camel_case(remove_nones(serialize_as_dict(message)))
    try:
        await validate_payload(Call("1", "SetChargingProfile", expected), version)
    except OCPPError:
        with pytest.raises(ValueError, match="must"):
            payload_of(message, version, 2, "SetChargingProfile")
    else:
        sent = payload_of(message, version, 2, "SetChargingProfile")
        assert json.dumps(sent) == json.dumps(expected)
