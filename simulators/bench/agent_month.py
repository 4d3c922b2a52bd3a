"""The simulated month of `commonwatt bench agent`: what one agent writes, and whether its memory stays flat."""

import json
import logging
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

from commonwatt.files.tariff import TariffSection
from commonwatt.progress import progress_bar
from simulators.bench.measure import process_figure
from simulators.demo.setup import Options, start_community
from simulators.synthetic import synthetic_scenario

TARIFF = {"buy": 0.4, "sell": 0.1, "periods": [{"from": "00:00", "to": "06:00", "buy": 0.25}]}


def measure(days: int) -> dict[str, Any]:
    """The process also holds the coordinator and the devices, so only the change in its memory says something."""
    logging.getLogger("edge_agent.notices").setLevel(logging.ERROR)
    scenario = synthetic_scenario(homes=1, days=days, rooms=False)
    changes = {"rule": "pooled", "tariff": TariffSection.model_validate(TARIFF)}
    scenario = replace(scenario, community=scenario.community.model_copy(update=changes))
    rss_mib = []
    with (
        tempfile.TemporaryDirectory() as folder,
        start_community(scenario, Path(folder), Options(noise_seed=0)) as live,
        ThreadPoolExecutor(1) as agent_thread,
        progress_bar("simulated days") as progress,
    ):
        # The kernel counts writes by thread, and the agent makes all of its own in `act`.
        agent, act = live.agents[0], live.agents[0].act
        setattr(agent, "act", lambda: agent_thread.submit(act).result())  # noqa: B010
        thread = f"self/task/{agent_thread.submit(threading.get_native_id).result()}"
        for _ in live.run():
            progress((live.now_s - scenario.start_s) / (scenario.end_s - scenario.start_s))
            if (live.now_s + live.cycle_s - scenario.start_s) % 86400 == 0:
                rss_mib.append(round(process_figure("self", "status", "VmRSS") / 1024, 1))
        # Whole pages that reach the disk; on a RAM disk only the bytes of the calls are known.
        written = max(process_figure(thread, "io", name) for name in ("write_bytes", "wchar"))
    return {
        "written_mb_per_day": round(written / 1e6 / days, 2),
        "simulated_days": days,
        "rss_growth_mib": round(rss_mib[-1] - rss_mib[len(rss_mib) // 3], 1),
    }


if __name__ == "__main__":
    print(json.dumps(measure(int(sys.argv[1]))))
