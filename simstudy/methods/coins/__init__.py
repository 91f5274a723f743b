"""`coin_alkf`: Joint-aLKF's subgroups, tested with one coin for each row."""

from simstudy._utils.former_names import former_attributes

__getattr__ = former_attributes(__name__)
