"""The analysis of a table, or of arrays that make one."""

from simstudy._utils.former_names import former_attributes

__getattr__ = former_attributes(__name__)
