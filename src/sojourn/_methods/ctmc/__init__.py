"""The continuous-time Markov chain (CTMC) of a network.

`topology` says where jobs can be, and `rules` what each can do next. `state` applies a move to one
state, and `state_space` lists all that can be reached. `stationary` solves global balance, and
`measures` reads off the means. `counting` and `truncation` decide beforehand how much to list.
"""
