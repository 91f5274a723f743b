"""Where a table's knockoffs and laws come from, one source to a module. `protocol` says what each must know."""

from typing import TYPE_CHECKING

from simstudy._utils.registry import Registry

if TYPE_CHECKING:
    from simstudy.preprocessing.samplers.protocol import Sampler

SAMPLERS: "Registry[type[Sampler]]" = Registry(
    "sampler",
    __name__,
    {
        "design": "design.DesignSampler",
        "gaussian": "gaussian.GaussianSampler",
        "mixed": "mixed.MixedSampler",
    },
)
