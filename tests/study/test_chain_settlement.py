import socket
from pathlib import Path

import pytest

import feederflex
from feederflex import InputError, SettlementError
from feederflex.settlement.chain.node import Node, RevertedError
from tests.support import runs
from tests.support.anvil import anvil
from tests.support.feeders import lane


def run(**keywords):
    return runs.run(**{"feeder": lane(), "pv_share": 0.5, "time__step_minutes": 60} | keywords)


def assert_wallets_equal_the_ledger(result):
    peers = result.ledger[result.ledger.reason.isin(["peer trade", "penalty"])]
    booked = peers.groupby("account", observed=True).amount.sum().to_dict()
    held = zip("site:" + result.wallets.site, result.wallets.received, strict=True)
    assert dict(held) == booked
    assert result.summary["chain"]["paid"] == len(result.trades) > 0


@pytest.fixture
def node(monkeypatch):
    with anvil() as (url, key):
        monkeypatch.setenv("FEEDERFLEX_CHAIN_KEY", key)
        yield url, key


def test_p2p_on_the_embedded_chain():
    run(settle="chain", out="out")
    assert_wallets_equal_the_ledger(feederflex.load_result("out"))


def test_robust_with_penalties_on_a_real_node(node):
    url, key = node
    options = {"robust__risk": 1, "forecast__early_departures": 1, "cars__v2g_share": 1}
    run(mechanism="robust", days=3, out="out", **options)
    done = runs.command("settle", "out", "--rpc", url)
    assert done.returncode == 0, done.stderr
    result = feederflex.load_result("out")
    assert "penalty" in set(result.ledger.reason)
    assert_wallets_equal_the_ledger(result)
    written = "".join(path.read_text() for path in Path("out").iterdir())
    assert key not in written + done.stdout + done.stderr
    assert url not in written


@pytest.mark.parametrize("action", ["accept", "report", "validate"])
@pytest.mark.parametrize("fault", [RevertedError, ConnectionError])
def test_after_a_fault_settling_again_pays_everything_once(node, monkeypatch, action, fault):
    send = Node.send

    def faulty(self, sender, name, *arguments, **fields):
        if name != action:
            return send(self, sender, name, *arguments, **fields)
        if fault is ConnectionError:  # it went through, and the answer was lost
            send(self, sender, name, *arguments, **fields)
        raise fault

    monkeypatch.setattr(Node, "send", faulty)
    with pytest.raises(SettlementError, match="No trade is lost"):
        run(settle="chain", rpc=node[0], out="out")
    monkeypatch.setattr(Node, "send", send)
    finished = feederflex.settle("out", rpc=node[0])
    assert_wallets_equal_the_ledger(finished)
    again = feederflex.settle("out", rpc=node[0])
    assert again.transactions.equals(finished.transactions)
    assert again.wallets.equals(finished.wallets)
    with pytest.raises(InputError, match="so that nothing is paid twice"):
        feederflex.settle("out")


def test_an_unreachable_node_leaves_the_result_whole():
    Path("key").write_text("11" * 32 + "\n")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{deaf.getsockname()[1]}/secret"
        with pytest.raises(SettlementError, match="did not answer") as error:
            run(settle="chain", rpc=url, key_file="key", out="out")
    assert "secret" not in str(error.value)
    assert len(feederflex.load_result("out").trades)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"settle": "cash"}, "ledger or chain"),
        ({"settle": "chain", "rpc": "node"}, "must be a URL"),
        ({"settle": "chain", "key_file": "absent"}, "absent"),
        ({"settle": "chain", "key_file": "key"}, "^key: .* not 32 bytes in hexadecimal.$"),
    ],
)
def test_what_cannot_be_settled_is_refused_before_the_run(options, message):
    Path("key").write_text("not a key")
    with pytest.raises(InputError, match=message):
        run(out="out", **options)
    assert not Path("out").exists()


def test_deep_json_is_still_refused_once_the_chains_libraries_are_loaded(tmp_path):
    (tmp_path / "deep.json").write_text("[" * 200_000)
    done = runs.command("run", "--settle", "chain", "--sessions", "deep.json")
    assert (done.returncode, "deep.json" in done.stderr) == (2, True)
