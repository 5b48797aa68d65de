"""A model as plain data. It is read back by declaring it again, so it meets the same tests as a user's.

`one_phase` and `several_phases` each have `StoredModel`, `store`, `restore`, `redeclare` and `state_the_same`.
"""
