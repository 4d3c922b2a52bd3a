"""Runs the steps in order, and puts the charger's settings back whatever happens."""

import contextlib
import threading
from collections.abc import Callable
from functools import partial

from commonwatt.clock import Clock
from device_drivers.interfaces import DeviceError
from simulators.hil.judging import describe
from simulators.hil.report import Outcome, Report, StepResult
from simulators.hil.rig import FAILSAFE_A, LOW_A, Options, Rig, StepFailedError
from simulators.hil.steps import STEPS, NotApplicableError
from simulators.hil.subject import Subject

_RETRY_S = 2.0
# Without a charging car, or with a limit that does not hold, more commands would prove nothing and might overload.
_ESSENTIAL = ("plug-in", "limits")


def check_charger(
    profile: str,
    url: str,
    clock: Clock,
    options: Options,
    confirm: Callable[[str], None],
    tell: Callable[[str], None],
    stop: threading.Event | None = None,
) -> Report:
    """`confirm` hears the plan before the first write, and raises to refuse it. `clock.sleep` must let time pass."""
    with contextlib.closing(Subject(profile, url, clock, FAILSAFE_A, options.watchdog_s)) as charger:
        report = Report(charger.name)
        rig = Rig(charger, clock, options, tell, stop or threading.Event())

        def run(name: str, step: Callable[[], str]) -> bool:
            tell(f"Step: {name}")
            start_s = clock.monotonic_s()
            outcome: Outcome
            try:
                outcome, detail = "passed", step()
            except NotApplicableError as reason:
                outcome, detail = "not applicable", str(reason)
            except (StepFailedError, DeviceError) as error:
                outcome, detail = "failed", str(error)
            except KeyboardInterrupt:
                outcome, detail, report.interrupted = "not run", "Interrupted.", True
            report.steps.append(StepResult(name, outcome, detail, round(clock.monotonic_s() - start_s, 1)))
            return not report.interrupted and (outcome != "failed" or name not in ("identity", *_ESSENTIAL))

        names = [name for name in STEPS if options.paused_watchdog or name != "paused watchdog"]
        going = identified = run("identity", partial(_identify, rig))
        if identified:
            confirm(_plan(rig))
        try:
            for name in names:
                if going:
                    going = run(name, partial(STEPS[name], rig))
                else:
                    report.steps.append(StepResult(name, "not run", ""))
        finally:
            if identified:
                run("restore", partial(_restore, rig, clock))
            else:
                report.steps.append(StepResult("restore", "not run", "Nothing was written."))
        return report


def _identify(rig: Rig) -> str:
    if rig.charger.calls_in:
        rig.tell("Waiting for the charger to connect.")
        reading = rig.read_patiently()
    else:
        reading = rig.read()
    if reading.state is None:
        raise StepFailedError(f"Its state is unknown to the profile {rig.charger.name}. Check the profile and the URL.")
    rig.charger.save_settings()
    drawn_a = round(max(reading.phase_currents_a or (0.0,)))
    rig.charger.leave_a = rig.options.leave_a or max(LOW_A, drawn_a)
    doubt = "" if rig.charger.has_identity else " The profile has no identity to check."
    return f"{rig.charger.title}: {describe(reading)}.{doubt}"


def _plan(rig: Rig) -> str:
    failsafe = f", let its watchdog expire after {rig.watchdog_s:g} s" if rig.watchdog_s else ""
    if rig.watchdog_s and rig.charger.fallback_a > rig.options.high_a:
        failsafe += f" (it then offers its own safe current, {rig.charger.fallback_a:g} A)"
    unknown = ""
    if rig.charger.saved_settings.limit_a is None:
        unknown = f" Its limit cannot be read, and will be left at {rig.charger.leave_a:g} A; --leave-a sets another."
    return (
        f"The check will charge a car from this {rig.charger.title} at up to {rig.options.high_a:g} A, pause it"
        f"{failsafe}, and then put its settings back.{unknown} Stop the agent and any other controller first."
    )


def _restore(rig: Rig, clock: Clock) -> str:
    """Deaf to interrupts, and patient: the cause of a failure may also stand in its way."""
    end_s = clock.monotonic_s() + rig.options.follow_s + (rig.watchdog_s or 0.0)
    while True:
        try:
            return rig.charger.restore_settings()
        except DeviceError as error:
            if clock.monotonic_s() >= end_s:
                raise StepFailedError(f"{error} Set these by hand: {rig.charger.saved_settings}.") from None
        clock.sleep(_RETRY_S)
