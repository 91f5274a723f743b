"""`scan`: a p-value for every variable in every candidate subgroup, and the effects that go with them."""

from simstudy._utils.former_names import former_attributes

__getattr__ = former_attributes(__name__)
