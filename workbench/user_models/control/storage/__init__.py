"""A model as plain data. It is read back by declaring it again, so it meets the same tests as a user's.

The module of each kind of model has `StoredModel`, `store`, `restore`, `redeclare` and `state_the_same`.
"""
