"""The processes of the life cycle. Each is a term in the linear predictor of one law."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Process:
    """A term of one law's predictor, and the range that its starting values are spread over."""

    role: str
    term: str
    start: tuple[float, float]


PROCESSES = {
    "initial": Process("initial", "intercept", (-2, 1)),
    "initial_production": Process("initial", "plants", (0, 4)),
    "initial_colonisation": Process("initial", "neighbours", (0, 2)),
    "initial_plants": Process("first_plants", "intercept", (-2, 0)),
    "emergence": Process("emission", "intercept", (-4, -1)),
    "germination": Process("emission", "bank", (1, 15)),
    "persistence": Process("emission", "plants", (0, 4)),
    "migration": Process("emission", "neighbours", (0, 3)),
    "spillover": Process("emission", "neighbour_bank", (0, 3)),
    "seed_rain": Process("transition", "intercept", (-3.5, -0.5)),
    "survival": Process("transition", "bank", (1, 8)),
    "production": Process("transition", "plants", (-4, 5)),
    "colonisation": Process("transition", "neighbours", (0, 3)),
    "drift": Process("transition", "neighbour_bank", (0, 3)),
}
