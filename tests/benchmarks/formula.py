"""A reader's formula against a built-in one."""

from functools import partial

from openmix.flows.channel import channel
from openmix.flows.examples import double_gyre
from openmix.transfer.ulam import ulam

from .measuring import timed
from .section import Result, Settings, at_most

STREAM = "-a*sin(pi*(e*sin(2*pi*t)*x^2 + (1 - 2*e*sin(2*pi*t))*x))*sin(pi*y)"


def measure(settings: Settings) -> Result:
    """The double gyre typed as text against the built-in one, from the formula to the sampled matrix."""
    build = partial(ulam, method="sampling", paths="direct")
    jobs = {
        "typed": lambda: build(channel(STREAM, parameters={"a": 0.5, "e": 0.4})),
        "built-in": lambda: build(double_gyre()),
    }
    seconds, _ = timed(jobs, 2 * settings.repeats + 1)

    target = at_most(1.2, "typed formula over built-in: time", seconds["typed"] / seconds["built-in"])
    return Result({"formula": seconds.to_frame("seconds")}, [target])
