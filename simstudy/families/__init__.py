"""The kinds of outcome, one to a module. `protocol` says what each must know."""

from typing import TYPE_CHECKING

from simstudy._utils.registry import Registry

if TYPE_CHECKING:
    from simstudy.families.protocol import Family

FAMILIES: "Registry[Family]" = Registry(
    "family",
    __name__,
    {
        "gaussian": "gaussian.GAUSSIAN",
        "logistic": "logistic.LOGISTIC",
        "poisson": "poisson.POISSON",
        "cox": "cox.COX",
    },
)
