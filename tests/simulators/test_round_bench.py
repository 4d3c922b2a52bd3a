import json

from tests.support import commonwatt, need_tool


def test_no_report_is_lost_when_more_come_than_mosquittos_default_queue_holds():
    need_tool("mosquitto")
    figures = json.loads(
        commonwatt("bench", "round", "--homes", 1500, "--connections", 50, "--rounds", 2, "--json").stdout
    )
    assert (figures["lost_reports"], figures["connections"]) == (0, 50)
    assert 0 < figures["p50_s"] <= figures["p99_s"] and figures["broker_p50_s"] > 0


def test_a_round_through_a_pilots_tls_and_access_rules():
    need_tool("mosquitto")
    figures = json.loads(commonwatt("bench", "round", "--homes", 20, "--tls", "--rounds", 2, "--json").stdout)
    assert (figures["lost_reports"], figures["connections"], figures["tls"]) == (0, 20, True)
