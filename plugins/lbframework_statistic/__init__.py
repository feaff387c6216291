"""These were released from here, and old pickles name this package."""

from lbframework._moved import forward
from lbframework.exercise_regions import ExerciseRegion
from lbframework_induction import StatisticPDEEngine

__all__ = ["ExerciseRegion", "StatisticPDEEngine"]

forward(
    __name__,
    {
        **{m: f"lbframework_induction.differences.{m}" for m in ("dynamics", "engine", "stepping")},
        **{
            m: f"lbframework_induction.grids.{m}"
            for m in ("axes", "layouts", "planning", "windows")
        },
        "induction": "lbframework_induction.grids.options",
        "boundary": "lbframework.exercise_regions",
    },
)
