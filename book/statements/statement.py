"""The registry of statements, and the parameters that each requires before it can be tested."""

from collections.abc import Callable
from typing import NamedTuple

from .rule import Rows
from .study import Study


class Requirement(NamedTuple):
    description: str
    is_met: Callable[[Study], bool]


def _can_iterations_help(study: Study) -> bool:
    case = study.high_doppler, study.parameters.fading_snr_db
    return study.count_errors("mfb", *case).mean() < study.count_errors("lmmse", *case).mean() / 2


ITERATIONS = Requirement("iterations of 2 or more", lambda study: study.parameters.iterations >= 2)
LOW_DOPPLER = Requirement("a max_doppler of 0.5 or less", lambda study: study.low_doppler <= 0.5)
HIGH_DOPPLER = Requirement("a max_doppler of 1 or more", lambda study: study.high_doppler >= 1)
LOW_SNR = Requirement(
    "a low_snr_db below fading_snr_db",
    lambda study: study.parameters.low_snr_db < study.parameters.fading_snr_db,
)
DELAYS = Requirement(
    "paths and max_delay of 2 or more",
    lambda study: min(study.parameters.paths, study.parameters.max_delay) >= 2,
)
HIGH_SNR = Requirement(
    "a higher fading_snr_db, where one pass has twice the bound's errors", _can_iterations_help
)


class Statement(NamedTuple):
    title: str
    location: str  # in the paper
    chapter: str  # that explains it
    requirements: tuple[Requirement, ...]
    measure: Callable[[Study], Rows]
    depth_parameter: str  # the parameter that narrows its intervals


STATEMENTS: dict[int, Statement] = {}


def register_statement(
    number: int,
    title: str,
    location: str,
    chapter: str,
    *requirements: Requirement,
    depth_parameter: str = "max_frames",
) -> Callable:
    """Add the decorated function to `STATEMENTS`."""

    def register(measure: Callable[[Study], Rows]) -> Callable[[Study], Rows]:
        STATEMENTS[number] = Statement(
            title, location, chapter, requirements, measure, depth_parameter
        )
        return measure

    return register
