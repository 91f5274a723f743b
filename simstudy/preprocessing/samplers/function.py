"""A user's own sampler: a function, or an object that can be called."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from simstudy._utils.signatures import signature
from simstudy.errors import InputError, listing
from simstudy.laws import Law
from simstudy.matrix import Array
from simstudy.notes import Note, warning
from simstudy.preprocessing.sample import Sample
from simstudy.preprocessing.samplers.protocol import Sampler, cluster_notes
from simstudy.preprocessing.variables import Variables


@dataclass(frozen=True)
class FunctionSampler(Sampler):
    """The function gets x (n, d), and then whichever of `rng`, `z`, `groups` and `clusters` it names.

    It returns the knockoffs (n, d), or an object that has them as `knockoffs`. If it has an attribute `law`, that is
    called in the same way but without `rng`, and returns one of `simstudy.laws`.
    """

    function: Callable[..., Any]

    def with_law(self, sample: Sample, variables: Variables) -> Variables:
        law_of = getattr(self.function, "law", None)
        if law_of is None:
            return variables
        law = _call(law_of, "the sampler's `law`", variables.x, _context(sample, variables))
        if not isinstance(law, Law):
            raise InputError(
                f"the sampler's `law` must return a distribution from simstudy.laws, not {type(law).__name__}"
            )
        law.check(variables.x)
        return replace(
            variables,
            law=law,
            source=Note("Each variable is tested against the distribution that your sampler declares."),
        )

    def draw(self, sample: Sample, variables: Variables, rng: Generator) -> Variables:
        context: dict[str, Any] = _context(sample, variables) | {"rng": rng}
        taken = _taken(self.function, context)
        if context["clusters"] is not None and "clusters" not in taken:
            raise InputError(
                "with clusters, knockoffs must be exchangeable a whole cluster at a time. Give your sampler the "
                "argument `clusters`, and draw them so."
            )
        drawn = _call(self.function, "the sampler", variables.x, context)
        notes = cluster_notes(sample, context["clusters"])
        if sample.z.shape[1] and "z" not in taken:
            notes.append(
                warning(
                    "your sampler does not take `z`, so the FDR holds only if the variables are independent of the "
                    "covariates."
                )
            )
        return replace(
            variables,
            knockoffs=_checked(getattr(drawn, "knockoffs", drawn), variables.x.shape),
            source=Note("Knockoffs: from your sampler. The FDR holds only as far as they are valid."),
            notes=notes,
        )


def _context(sample: Sample, variables: Variables) -> dict[str, Any]:
    """Copies, so that a user's code can change nothing of the analysis."""
    return {"z": sample.z.copy(), "groups": variables.groups, "clusters": variables.units(sample)}


def _taken(function: Callable[..., Any], context: dict[str, Any]) -> dict[str, Any]:
    """The part of the context that the function names."""
    parameters = signature(function).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return context
    return {name: value for name, value in context.items() if name in parameters}


def _call(function: Callable[..., Any], owner: str, x: Array, context: dict[str, Any]) -> Any:
    taken = _taken(function, context)
    try:
        signature(function).bind(x, **taken)
    except TypeError as error:
        raise InputError(f"{owner} must be a function of x and then any of {listing(context)}, but: {error}") from error
    return function(x.copy(), **taken)


def _checked(drawn: Any, shape: tuple[int, ...]) -> Array:
    knockoffs = np.asarray(drawn)
    if knockoffs.shape != shape or knockoffs.dtype.kind not in "fiub":
        raise InputError(
            f"the sampler must return numbers of the shape of x, {shape}, not {knockoffs.dtype} of shape {knockoffs.shape}"
        )
    if not np.isfinite(knockoffs).all():
        raise InputError("the sampler returned knockoffs that are missing or infinite")
    return knockoffs.astype(np.float64)
