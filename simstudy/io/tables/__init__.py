"""Tables, in every format that users save them in."""

from simstudy._utils.former_names import former_attributes

__getattr__ = former_attributes(__name__)
