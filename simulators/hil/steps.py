"""The steps of the check. Each returns what it measured, or raises."""

from collections.abc import Callable

from simulators.hil.judging import describe, is_drawing
from simulators.hil.rig import LOW_A, Rig, StepFailedError

_LATE_WATCHDOG_S = 20.0
_COUNTER_LAG_S = 10.0


class NotApplicableError(Exception):
    """The charger lacks what the step tests."""


def plug_in(rig: Rig) -> str:
    # The lowest current goes first, so that a car that comes now never starts on the charger's maximum.
    if rig.cycle(LOW_A).state == "A":
        rig.tell(f"Plug in the car now, with room in its battery. Waiting up to {rig.options.plug_in_s:g} s.")
        rig.until(LOW_A, lambda seen: "no car was plugged in" if seen.state == "A" else None, rig.options.plug_in_s)
    idle = "the car does not start. It may be full, asleep, on a timer, or waiting for a card"
    reading = rig.until(LOW_A, lambda seen: None if is_drawing(seen) else idle, rig.options.follow_s, wake=True)
    return f"The car charges: {describe(reading)}."


def limits(rig: Rig) -> str:
    _need_meter(rig)
    high_a = rig.options.high_a
    offers_a = (LOW_A, high_a, (LOW_A + high_a) // 2)
    return " ".join(f"At {offer_a:g} A: {describe(rig.follow(offer_a))}." for offer_a in offers_a)


def pause(rig: Rig) -> str:
    rig.follow(0)
    # A pause that does not feed the watchdog ends by itself.
    held_s = rig.watchdog_s + rig.reaction_s if rig.watchdog_s else rig.reaction_s
    reading = rig.hold(0, held_s)
    return f"Stayed paused for {held_s:.0f} s: {describe(reading)}."


def resume(rig: Rig) -> str:
    return f"At {rig.options.high_a:g} A: {describe(rig.follow(rig.options.high_a))}."


def watchdog(rig: Rig) -> str:
    _need_watchdog(rig)
    _need_meter(rig)
    # The offer that lies further from the failsafe current shows the change best.
    return _expire(rig, max(rig.options.high_a, LOW_A, key=lambda offer_a: abs(offer_a - rig.charger.fallback_a)))


def paused_watchdog(rig: Rig) -> str:
    _need_watchdog(rig)
    if not rig.charger.fallback_a:
        raise StepFailedError(
            "Its safe current is 0, so a car stays paused without the agent. Raise it in the charger."
        )
    return _expire(rig, 0)


def reconnection(rig: Rig) -> str:
    high_a = rig.options.high_a
    # Some chargers refuse a new connection until their watchdog has expired.
    patience_s = rig.options.follow_s + (rig.watchdog_s or 0.0)
    rig.charger.reconnect()
    # Neither the failsafe nor the last step leaves this current, so only a command on the new connection explains it.
    middle_a = (LOW_A + high_a) // 2
    offer_a = middle_a if rig.metered and abs(middle_a - rig.charger.fallback_a) > 1.5 else 0.0
    return f"On a new connection, at {offer_a:g} A: {describe(rig.follow(offer_a, patience_s))}."


def energy(rig: Rig) -> str:
    tally = rig.tally
    if tally.first_wh is None or tally.last_wh is None or not tally.peak_w:
        raise NotApplicableError("The charger gives no energy or no power.")
    counted_wh, step_wh = tally.last_wh - tally.first_wh, rig.charger.energy_step_wh
    slack_wh = step_wh + tally.peak_w * _COUNTER_LAG_S / 3600
    lowest_wh, highest_wh = 0.5 * tally.least_wh - slack_wh, 1.5 * tally.most_wh + slack_wh
    seen = f"The counter rose by {counted_wh:.0f} Wh; the power gives {tally.least_wh:.0f} to {tally.most_wh:.0f} Wh."
    if not max(0.0, lowest_wh) <= counted_wh <= highest_wh:
        raise StepFailedError(f"{seen} Check the counter's scale.")
    return seen if lowest_wh > 0 else f"{seen} Too little to tell a counter that runs slow."


def _expire(rig: Rig, offer_a: float) -> str:
    for late_s in (0.0, _LATE_WATCHDOG_S):
        rig.follow(offer_a)
        # Not even a read: on some chargers that feeds the watchdog.
        silent_s = (rig.watchdog_s or 0.0) + rig.reaction_s + late_s
        rig.tell(f"Silent for {silent_s:.0f} s, as if the agent had died.")
        rig.wait(silent_s)
        reading = rig.read_patiently()
        seen = f"After {silent_s:.0f} s of silence at {offer_a:g} A: {describe(reading)}"
        if (wrong := rig.complaint(reading, rig.charger.fallback_a)) is None:
            return f"{seen}."
        cause = wrong.partition(". ")[0]
    raise StepFailedError(f"{seen}. The failsafe of {rig.charger.fallback_a:g} A did not take over: {cause}.")


def _need_meter(rig: Rig) -> None:
    if not rig.metered:
        raise NotApplicableError("The charger has no meter. Check its current with a clamp.")


def _need_watchdog(rig: Rig) -> None:
    if rig.watchdog_s is None:
        raise NotApplicableError("The profile has no watchdog: without the agent the last limit stays, a pause too.")


STEPS: dict[str, Callable[[Rig], str]] = {
    "plug-in": plug_in,
    "limits": limits,
    "pause": pause,
    "resume": resume,
    "watchdog": watchdog,
    "paused watchdog": paused_watchdog,
    "reconnection": reconnection,
    "energy": energy,
}
